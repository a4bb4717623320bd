"""What likelihoods have in common: some compare silhouettes, the others drawings of body parts."""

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

_CELL = 0.014  # metres in a pixel of a drawing
_VIEWED = 0.55  # square metres of an adult's silhouette


@dataclass(frozen=True, eq=False)
class Canvas:
    """A view's picture, shrunk to the size of the drawings."""

    matrix: Floats  # (3, 4)
    colour: Image  # (H, W, 3) BGR
    known: Image  # (H, W) 0 where the view cannot tell
    cell: float  # metres in a pixel


class LikelihoodInputs:
    """One actor's frame, as the likelihoods share it."""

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
        canvases = []
        for view_crop in self.context.view_crops:
            if view_crop.colour is None:
                continue
            roi, own = view_crop.roi, view_crop.silhouettes.get(self.context.actor.name)
            shrink = max(1, round(_CELL * self.body_model.unit / roi.pixel))
            colour, known = (
                cv2.resize(each, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
                for each in (view_crop.colour, own.known if own else roi.valid_mask)
            )
            shift = 0.5 - shrink / 2
            smaller = np.array([[1, 0, shift], [0, 1, shift], [0, 0, shrink]]) / shrink
            canvases.append(Canvas(smaller @ roi.matrix, colour, known, shrink * roi.pixel))
        return canvases

    def draw(self, pose: Pose) -> list[Raster]:
        """The coarse proxy on each canvas."""
        coarse = self.body_model.coarse
        points = self.body_model.posed(pose).points(coarse.skin)
        return [
            Raster((canvas.known.shape[1], len(canvas.known))).draw(
                project(points, canvas.matrix), coarse.topology.triangles
            )
            for canvas in self.canvases
        ]


class Likelihood:
    """Each is about 0 for a perfect pose and 1 for a hopeless one, up to a constant."""

    weight = 1.0  # beside the others
    needs_video = False

    def __init__(self, inputs: LikelihoodInputs) -> None:
        self.inputs = inputs

    @property
    def has_evidence(self) -> bool:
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

    def of_batch(self, turns: Floats, translations: Floats) -> Floats:
        return self._energy(turns, translations) / (_VIEWED * self.inputs.body_model.unit**2)


class PartLikelihood(Likelihood):
    """Evaluated on a pose's drawings, which all of these share."""

    needs_video = True

    @property
    def has_evidence(self) -> bool:
        return bool(self.inputs.canvases)

    def of_drawings(self, drawings: Sequence[Raster]) -> float:
        raise NotImplementedError


def combined(likelihoods: Sequence[Likelihood], turns: Floats, translations: Floats) -> Floats:
    """(N,) the weighted sum, for rotations (N, J, 4) and translations (N, J, 3)."""
    total = np.zeros(len(turns))
    for each in likelihoods:
        if isinstance(each, SilhouetteLikelihood):
            total += each.weight * each.of_batch(turns, translations)
    if drawn := [each for each in likelihoods if isinstance(each, PartLikelihood)]:
        inputs = drawn[0].inputs

        def of_pose(index: int) -> float:
            scales = inputs.context.predicted.pose.scales
            drawings = inputs.draw(Pose(turns[index], translations[index], scales))
            return sum(each.weight * each.of_drawings(drawings) for each in drawn)

        total += parallel_map(of_pose, range(len(turns)))
    return total
