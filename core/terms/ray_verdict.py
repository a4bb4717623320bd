"""How well each limb fits detected points, for when there are no contours to judge by."""

import numpy as np

from ..arrays import Floats
from ..body.body_model import Figure
from ..body.kinematics import Posed, Skin
from ..evidence.people.triangulation import Rays
from .support.cue import Verdict

_MISALIGNED = 3.5  # spreads of miss at which a point's doubt is 1
_CAP = 3.0
_FEW = 0.5  # points of a good fit that every limb starts with


def judge_rays(figure: Figure, posed: Posed, markers: Skin, spreads: Floats, rays: Rays) -> Verdict:
    """Each marker speaks for the lowest solved bone that moves it. `spreads` are an adult's."""
    if not rays.weights.any():
        return Verdict.unseen(figure)
    skeleton, bones = figure.skeleton, markers.bones[:, 0]
    misses = rays.misses(posed.points(markers))
    errors = np.minimum(misses / (_MISALIGNED * spreads * figure.unit), _CAP)
    lever = np.linalg.norm(markers.rest - skeleton.rest[bones, :3, 3], axis=1) * figure.metres
    at_joint = (lever < 2 * spreads * figure.unit) & (skeleton.parents[bones] >= 0)
    movers = np.where(at_joint, skeleton.parents[bones], bones)
    limbs = np.maximum(figure.articulation.groups[0][movers], 0)
    squares, counts, support = (
        np.bincount(limbs, (rays.weights * values).sum(0), len(skeleton))
        for values in (errors**2, 1, errors < 0.5)
    )
    fit, cost, unexplained = (
        float(np.average(values, weights=rays.weights))
        for values in (misses, errors**2 / (0.25 + errors**2), errors > 1)
    )
    return Verdict(np.sqrt(squares / (counts + _FEW)), support, fit, cost, unexplained)
