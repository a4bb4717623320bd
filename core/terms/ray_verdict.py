"""How well each limb fits detected points, for when there are no contours to judge by."""

import numpy as np

from ..arrays import Floats
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton, Skin
from ..evidence.people.triangulation import Rays
from .support.cue import FitScore

_MISALIGNED = 3.5  # spreads of miss at which a point's doubt is 1
_CAP = 3.0
_FEW = 0.5  # points of a good fit that every limb starts with


def score_ray_fit(
    body_model: BodyModel, posed: PosedSkeleton, markers: Skin, spreads: Floats, rays: Rays
) -> FitScore:
    """Each marker speaks for the lowest solved bone that moves it. `spreads` are an adult's."""
    if not rays.weights.any():
        return FitScore.unseen(body_model)
    skeleton, bones = body_model.skeleton, markers.bones[:, 0]
    misses = rays.distances(posed.points(markers))
    errors = np.minimum(misses / (_MISALIGNED * spreads * body_model.unit), _CAP)
    lever = np.linalg.norm(markers.rest - skeleton.rest[bones, :3, 3], axis=1) * body_model.metres
    at_joint = (lever < 2 * spreads * body_model.unit) & (skeleton.parents[bones] >= 0)
    movers = np.where(at_joint, skeleton.parents[bones], bones)
    limbs = np.maximum(body_model.articulation.groups[0][movers], 0)
    squares, counts, support = (
        np.bincount(limbs, (rays.weights * values).sum(0), len(skeleton))
        for values in (errors**2, 1, errors < 0.5)
    )
    fit, cost, unexplained = (
        float(np.average(values, weights=rays.weights))
        for values in (misses, errors**2 / (0.25 + errors**2), errors > 1)
    )
    return FitScore(np.sqrt(squares / (counts + _FEW)), support, fit, cost, unexplained)
