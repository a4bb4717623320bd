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
from ...thread_pool import in_parallel
from ..silhouette_term import SilhouetteEnergy
from ..support.cue import Moment

_CELL = 0.014  # metres in a pixel of a drawing
_VIEWED = 0.55  # square metres of an adult's silhouette


@dataclass(frozen=True, eq=False)
class Canvas:
    """A view's picture, shrunk to the size of the drawings."""

    matrix: Floats  # (3, 4)
    colour: Image  # (H, W, 3) BGR
    known: Image  # (H, W) 0 where the view cannot tell
    cell: float  # metres in a pixel


class Scene:
    """One actor's frame, as the likelihoods share it."""

    def __init__(self, moment: Moment) -> None:
        self.moment, self.figure = moment, moment.figure
        name = moment.actor.name
        self.silhouettes = [
            (shot.window, shot.silhouettes[name])
            for shot in moment.shots
            if name in shot.silhouettes
        ]

    @cached_property
    def parts(self) -> Ints:
        """(T,) the solved bone of each triangle of the coarse proxy."""
        coarse = self.figure.coarse
        return self.figure.limbs_of(coarse)[coarse.topology.triangles[:, 0]].astype(np.int32)

    @cached_property
    def canvases(self) -> list[Canvas]:
        canvases = []
        for shot in self.moment.shots:
            if shot.colour is None:
                continue
            window, own = shot.window, shot.silhouettes.get(self.moment.actor.name)
            shrink = max(1, round(_CELL * self.figure.unit / window.pixel))
            colour, known = (
                cv2.resize(each, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
                for each in (shot.colour, own.known if own else window.filmed)
            )
            shift = 0.5 - shrink / 2
            smaller = np.array([[1, 0, shift], [0, 1, shift], [0, 0, shrink]]) / shrink
            canvases.append(Canvas(smaller @ window.matrix, colour, known, shrink * window.pixel))
        return canvases

    def draw(self, pose: Pose) -> list[Raster]:
        """The coarse proxy on each canvas."""
        coarse = self.figure.coarse
        points = self.figure.posed(pose).points(coarse.skin)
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

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @property
    def has_evidence(self) -> bool:
        raise NotImplementedError

    def learn(self, pose: Pose) -> None:
        """Update the actor's memory from the frame's final pose."""


class SilhouetteLikelihood(Likelihood):
    """Evaluated a batch at a time, by a parallel kernel."""

    kind = SilhouetteEnergy

    @property
    def has_evidence(self) -> bool:
        return bool(self.scene.silhouettes)

    @cached_property
    def _energy(self) -> SilhouetteEnergy:
        scene = self.scene
        everything = np.ones(len(scene.figure.skeleton), bool)
        return self.kind(scene.figure, scene.silhouettes, scene.moment.predicted, everything)

    def of_batch(self, turns: Floats, translations: Floats) -> Floats:
        return self._energy(turns, translations) / (_VIEWED * self.scene.figure.unit**2)


class PartLikelihood(Likelihood):
    """Evaluated on a pose's drawings, which all of these share."""

    needs_video = True

    @property
    def has_evidence(self) -> bool:
        return bool(self.scene.canvases)

    def of_drawings(self, drawings: Sequence[Raster]) -> float:
        raise NotImplementedError


def combined(likelihoods: Sequence[Likelihood], turns: Floats, translations: Floats) -> Floats:
    """(N,) the weighted sum, for rotations (N, J, 4) and translations (N, J, 3)."""
    total = np.zeros(len(turns))
    for each in likelihoods:
        if isinstance(each, SilhouetteLikelihood):
            total += each.weight * each.of_batch(turns, translations)
    if drawn := [each for each in likelihoods if isinstance(each, PartLikelihood)]:
        scene = drawn[0].scene

        def of_pose(index: int) -> float:
            scales = scene.moment.predicted.pose.scales
            drawings = scene.draw(Pose(turns[index], translations[index], scales))
            return sum(each.weight * each.of_drawings(drawings) for each in drawn)

        total += in_parallel(of_pose, range(len(turns)))
    return total
