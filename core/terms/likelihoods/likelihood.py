"""The likelihoods' base classes: some compare silhouettes, the others renderings of body parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ...arrays import Floats, Image, Ints
from ...body.skeleton import Pose
from ...geometry.outline import project
from ...geometry.raster import Raster
from ...thread_pool import parallel_map
from ..silhouette_term import SilhouetteEnergy
from ..support.frame_context import FrameContext

_CELL_SIZE = 0.014  # metres per pixel of a rendering
_SILHOUETTE_AREA = 0.55  # m², of an adult


@dataclass(frozen=True, eq=False)
class Canvas:
    """A view crop, downsampled to the size of the renderings."""

    matrix: Floats  # (3, 4)
    colour: Image  # (H, W, 3) BGR
    known: Image  # (H, W) 0 at invalid pixels
    cell: float  # metres per pixel


class LikelihoodInputs:
    """The data of one actor in one frame that the likelihoods share."""

    def __init__(self, context: FrameContext) -> None:
        self.context, self.body_model = context, context.body_model
        name = context.actor.name
        self.silhouettes = [
            (view_crop.roi, view_crop.silhouettes[name])
            for view_crop in context.view_crops
            if name in view_crop.silhouettes
        ]

    @cached_property
    def parts(self) -> Ints:
        """(T,) the solved bone of each triangle of the coarse proxy."""
        coarse = self.body_model.coarse
        return self.body_model.limbs_of(coarse)[coarse.topology.triangles[:, 0]].astype(np.int32)

    @cached_property
    def canvases(self) -> list[Canvas]:
        """One for each view that has video."""
        canvases = []
        for view_crop in self.context.view_crops:
            if view_crop.colour is None:
                continue
            roi, own = view_crop.roi, view_crop.silhouettes.get(self.context.actor.name)
            factor = max(1, round(_CELL_SIZE * self.body_model.unit / roi.pixel))
            colour, known = (
                cv2.resize(each, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)
                for each in (view_crop.colour, own.known if own else roi.valid_mask)
            )
            offset = 0.5 - factor / 2
            downsample = np.array([[1, 0, offset], [0, 1, offset], [0, 0, factor]]) / factor
            canvases.append(Canvas(downsample @ roi.matrix, colour, known, factor * roi.pixel))
        return canvases

    def draw(self, pose: Pose) -> list[Raster]:
        """Renders the coarse proxy for each canvas."""
        coarse = self.body_model.coarse
        points = self.body_model.posed(pose).points(coarse.skin)
        return [
            Raster((canvas.known.shape[1], len(canvas.known))).draw(
                project(points, canvas.matrix), coarse.topology.triangles
            )
            for canvas in self.canvases
        ]


class Likelihood:
    """A cost of about 0 for a perfect pose and 1 for an entirely wrong one, up to a constant."""

    weight = 1.0  # relative to the other likelihoods
    needs_video = False

    def __init__(self, inputs: LikelihoodInputs) -> None:
        self.inputs = inputs

    @property
    def has_evidence(self) -> bool:
        """Whether this frame has the data that the likelihood needs."""
        raise NotImplementedError

    def learn(self, pose: Pose) -> None:
        """Update the actor's state from the frame's final pose."""


class SilhouetteLikelihood(Likelihood):
    """Evaluated a batch at a time, by a parallel kernel."""

    kind = SilhouetteEnergy

    @property
    def has_evidence(self) -> bool:
        return bool(self.inputs.silhouettes)

    @cached_property
    def _energy(self) -> SilhouetteEnergy:
        inputs = self.inputs
        everything = np.ones(len(inputs.body_model.skeleton), bool)
        return self.kind(
            inputs.body_model, inputs.silhouettes, inputs.context.predicted, everything
        )

    def batch_costs(self, quats: Floats, translations: Floats) -> Floats:
        """The costs (N,) of rotations (N, J, 4) and translations (N, J, 3)."""
        return self._energy(quats, translations) / (
            _SILHOUETTE_AREA * self.inputs.body_model.unit**2
        )


class PartLikelihood(Likelihood):
    """Evaluated on a pose's renderings, which all likelihoods of this kind share."""

    needs_video = True

    @property
    def has_evidence(self) -> bool:
        return bool(self.inputs.canvases)

    def rendering_cost(self, drawings: Sequence[Raster]) -> float:
        """The cost of one pose, from its rendering for each canvas."""
        raise NotImplementedError


def combined(likelihoods: Sequence[Likelihood], quats: Floats, translations: Floats) -> Floats:
    """(N,) the weighted sum, for rotations (N, J, 4) and translations (N, J, 3)."""
    total = np.zeros(len(quats))
    for each in likelihoods:
        if isinstance(each, SilhouetteLikelihood):
            total += each.weight * each.batch_costs(quats, translations)
    if drawn := [each for each in likelihoods if isinstance(each, PartLikelihood)]:
        inputs = drawn[0].inputs

        def of_pose(index: int) -> float:
            scales = inputs.context.predicted.pose.scales
            drawings = inputs.draw(Pose(quats[index], translations[index], scales))
            return sum(each.weight * each.rendering_cost(drawings) for each in drawn)

        total += parallel_map(of_pose, range(len(quats)))
    return total
