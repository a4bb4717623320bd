"""A cloud that is read from a file, as a cue: its points should lie on the skinned surface."""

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

_NOISE = 0.006  # metres
_MEASURED = 0.0025  # square metres of the cloud that count as one measurement
_MISALIGNED = 0.025  # metres of root-mean-square distance at which a limb's doubt is 1
_STRANGER = 0.35  # metres; a point this far from the body is someone else's
_CAP = 4.0
_FEW = 12
_MOST_POINTS = 2000


class CloudCue(Cue):
    def __init__(self, context: FrameContext, patches: SurfacePatches, cloud: Cloud) -> None:
        super().__init__(context)
        self._patches, self._cloud = patches, cloud.thinned(_MOST_POINTS)
        self._loose = patches.sampled(context.spreads[:, None])[:, 0]

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        return [self] if len(self._cloud) else []

    def surface_terms(self, posed: PosedSkeleton) -> list[Term]:
        return self.terms(posed, False)

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        patches, cloud, unit = self._patches, self._cloud, self.context.body_model.unit
        noises = np.hypot(_NOISE * unit, self._loose)
        sigmas = np.hypot(patches.means(noises[:, None])[:, 0], robust_scale)
        found = soft_matches(cloud, patches, *patches.surface(posed, skin), sigmas)
        measurements = found.shares * cloud.areas[found.points] / (_MEASURED * unit**2)
        return Constraints(
            skin,
            patches.corners[found.samples],
            patches.shares[found.samples],
            found.planes,
            measurements / noises[found.samples] ** 2,
            4 * noises[found.samples],
        )

    def score_fit(self, posed: PosedSkeleton) -> FitScore | None:
        body_model, patches = self.context.body_model, self._patches
        places, normals = patches.surface(posed, self.context.skin)
        distances, samples = cKDTree(places).query(self._cloud.points)
        own = distances < _STRANGER * body_model.unit
        if not own.any():
            return None
        samples = samples[own]
        across = np.abs(((self._cloud.points[own] - places[samples]) * normals[samples]).sum(1))
        distances = np.maximum(across, distances[own] - patches.spacing)
        allowed = np.hypot(_MISALIGNED * body_model.unit, 2 * self._loose[samples])
        errors = np.minimum(distances / allowed, _CAP)

        def by_limb(values: Floats) -> Floats:
            return np.bincount(patches.limbs[samples], values, len(body_model.skeleton))

        return FitScore(
            np.sqrt(by_limb(errors**2) / (by_limb(np.ones(len(errors))) + _FEW)),
            by_limb(errors < 0.5),
            float(distances.mean()),
            float(np.sum(errors**2 / (0.25 + errors**2))),
            float(np.mean(errors > 1)),
        )
