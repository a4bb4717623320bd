"""The point-cloud term: an imported cloud's points should lie on the skinned surface."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats
from ..body.kinematics import PosedSkeleton, Skin
from ..body.surface_patches import SurfacePatches
from ..formats.point_clouds import Cloud
from .support.constraints import Constraints, Term
from .support.cue import Cue, FitScore
from .support.frame_context import FrameContext
from .support.soft_assignment import soft_matches


@dataclass(frozen=True)
class CloudOptions:
    """Weights and thresholds of the point-cloud term. Lengths are for an adult."""

    noise_sigma: float = 0.006  # metres, of a point
    measurement_area: float = 0.0025  # m² of the cloud that count as one measurement
    misaligned_distance: float = 0.025  # metres of RMS distance at which a limb's doubt is 1
    outlier_distance: float = 0.35  # metres from the body, beyond which a point is someone else's
    max_error: float = 4.0  # the cap on a point's error, in misalignment thresholds
    prior_count: int = 12  # points of zero error added to every limb
    max_points: int = 2000  # the cloud is subsampled to this many


_OPTIONS = CloudOptions()


class CloudCue(Cue):
    """Point-to-plane ICP with soft assignments. The cue is its own term."""

    def __init__(self, context: FrameContext, patches: SurfacePatches, cloud: Cloud) -> None:
        super().__init__(context)
        self._patches, self._cloud = patches, cloud.thinned(_OPTIONS.max_points)
        self._cloth_sigmas = patches.sampled(context.vertex_sigmas[:, None])[:, 0]

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        return [self] if len(self._cloud) else []

    def surface_terms(self, posed: PosedSkeleton) -> list[Term]:
        return self.terms(posed, False)

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        patches, cloud, unit = self._patches, self._cloud, self.context.body_model.unit
        sample_sigmas = np.hypot(_OPTIONS.noise_sigma * unit, self._cloth_sigmas)
        sigmas = np.hypot(patches.means(sample_sigmas[:, None])[:, 0], robust_scale)
        matches = soft_matches(cloud, patches, *patches.surface(posed, skin), sigmas)
        measurements = (
            matches.shares * cloud.areas[matches.points] / (_OPTIONS.measurement_area * unit**2)
        )
        return Constraints(
            skin,
            patches.corners[matches.samples],
            patches.shares[matches.samples],
            matches.planes,
            measurements / sample_sigmas[matches.samples] ** 2,
            4 * sample_sigmas[matches.samples],
        )

    def score_fit(self, posed: PosedSkeleton) -> FitScore | None:
        body_model, patches = self.context.body_model, self._patches
        positions, normals = patches.surface(posed, self.context.skin)
        distances, samples = cKDTree(positions).query(self._cloud.points)
        inliers = distances < _OPTIONS.outlier_distance * body_model.unit
        if not inliers.any():
            return None
        samples = samples[inliers]
        normal_distances = np.abs(
            ((self._cloud.points[inliers] - positions[samples]) * normals[samples]).sum(1)
        )
        distances = np.maximum(normal_distances, distances[inliers] - patches.spacing)
        thresholds = np.hypot(
            _OPTIONS.misaligned_distance * body_model.unit, 2 * self._cloth_sigmas[samples]
        )
        errors = np.minimum(distances / thresholds, _OPTIONS.max_error)

        def by_limb(values: Floats) -> Floats:
            return np.bincount(patches.limbs[samples], values, len(body_model.skeleton))

        return FitScore(
            np.sqrt(by_limb(errors**2) / (by_limb(np.ones(len(errors))) + _OPTIONS.prior_count)),
            by_limb(errors < 0.5),
            float(distances.mean()),
            float(np.sum(errors**2 / (0.25 + errors**2))),
            float(np.mean(errors > 1)),
        )
