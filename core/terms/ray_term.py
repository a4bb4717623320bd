"""Points of the body should lie on the rays through their detections, from any detector."""

import numpy as np

from ..arrays import Floats
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton, Skin
from ..evidence.people.triangulation import Rays
from .support.constraints import Constraints, FixedTerm
from .support.cue import FitScore

TOLERANCE = 3.0  # sigmas: the scale of the robust loss
_INDEPENDENT_VIEWS = 3  # a detector errs alike in every view, so more add little
_LEARNING_RATE = 0.1  # of the offsets, a frame
_LEAK = 0.4  # keeps the offsets from following a pose that drifts
_MISALIGNED = 3.5  # spreads of miss at which a point's doubt is 1
_CAP = 3.0
_FEW = 0.5  # points of a good fit that every limb starts with


def ray_term(markers: Skin, sigmas: Floats, rays: Rays, tolerance: float = TOLERANCE) -> FixedTerm:
    """Σ over views and points of w·ρ(distance from marker to ray) / σ².

    `sigmas` (L,) are in metres, and `tolerance`, the scale of the robust loss ρ, in sigmas.
    """
    views, points = np.nonzero(rays.weights)
    weights = rays.weights[views, points] * min(1, _INDEPENDENT_VIEWS / len(rays.origins))
    lines, sigmas = (rays.origins[views], rays.directions[views, points]), sigmas[points]
    return FixedTerm(
        Constraints.on_rays(markers, points, *lines, weights / sigmas**2, tolerance * sigmas)
    )


def updated_offsets(
    offsets: Floats,
    posed: PosedSkeleton,
    markers: Skin,
    detected: Floats,
    weights: Floats,
    tolerances: Floats,
) -> Floats:
    """The markers' `offsets` (L, 3) at rest, moved towards the `detected` world points (L, 3).

    It is a running mean of each residual in its bone's frame, which leaks towards zero. `markers`
    include the offsets. A residual beyond its tolerance (L,), in metres, counts for little.
    """
    residuals = detected - posed.points(markers)
    weights = weights / (1 + (np.linalg.norm(residuals, axis=1) / tolerances) ** 4)
    at_rest = np.linalg.solve(posed.linear_maps(markers), residuals[..., None])[..., 0]
    change = _LEARNING_RATE * weights[:, None] * (at_rest - _LEAK * offsets)
    return (offsets + change).astype(np.float32)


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
