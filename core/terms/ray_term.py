"""Points of the body should lie on the rays through their detections, from any detector."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton, Skin
from ..evidence.people.triangulation import Rays
from .support.constraints import Constraints, FixedTerm
from .support.cue import FitScore

TOLERANCE = 3.0  # sigmas: the scale of the robust loss


@dataclass(frozen=True)
class RayTermOptions:
    """Weighting, offset learning and scoring of detected points."""

    independent_views: int = 3  # a detector's errors correlate across views, so more add little
    learning_rate: float = 0.1  # of the offsets, per frame
    offset_decay: float = 0.4  # towards zero; keeps the offsets from following a pose that drifts
    misaligned_sigmas: float = 3.5  # the residual at which a point's doubt is 1
    max_error: float = 3.0  # the cap on a point's error, in misalignment thresholds
    prior_count: float = 0.5  # points of zero error added to every limb


_OPTIONS = RayTermOptions()


def ray_term(markers: Skin, sigmas: Floats, rays: Rays, tolerance: float = TOLERANCE) -> FixedTerm:
    """Σ over views and points of w·ρ(distance from marker to ray) / σ².

    `sigmas` (L,) are in metres, and `tolerance`, the scale of the robust loss ρ, in sigmas.
    """
    views, points = np.nonzero(rays.weights)
    weights = rays.weights[views, points] * min(1, _OPTIONS.independent_views / len(rays.origins))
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
    change = _OPTIONS.learning_rate * weights[:, None] * (at_rest - _OPTIONS.offset_decay * offsets)
    return (offsets + change).astype(np.float32)


def score_ray_fit(
    body_model: BodyModel, posed: PosedSkeleton, markers: Skin, sigmas: Floats, rays: Rays
) -> FitScore:
    """Scores each limb by its markers' distances from the rays.

    A marker counts for the lowest solved bone that moves it. `sigmas` (L,) are metres on an adult.
    """
    if not rays.weights.any():
        return FitScore.unseen(body_model)
    skeleton, bones = body_model.skeleton, markers.bones[:, 0]
    residuals = rays.distances(posed.points(markers))
    errors = np.minimum(
        residuals / (_OPTIONS.misaligned_sigmas * sigmas * body_model.unit), _OPTIONS.max_error
    )
    lever = np.linalg.norm(markers.rest - skeleton.rest[bones, :3, 3], axis=1) * body_model.metres
    at_joint = (lever < 2 * sigmas * body_model.unit) & (skeleton.parents[bones] >= 0)
    movers = np.where(at_joint, skeleton.parents[bones], bones)
    limbs = np.maximum(body_model.articulation.groups[0][movers], 0)
    squares, counts, support = (
        np.bincount(limbs, (rays.weights * values).sum(0), len(skeleton))
        for values in (errors**2, 1, errors < 0.5)
    )
    fit, cost, outlier_ratio = (
        float(np.average(values, weights=rays.weights))
        for values in (residuals, errors**2 / (0.25 + errors**2), errors > 1)
    )
    return FitScore(
        np.sqrt(squares / (counts + _OPTIONS.prior_count)), support, fit, cost, outlier_ratio
    )
