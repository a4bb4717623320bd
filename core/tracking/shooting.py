"""From a frame's footage to its shots: a window on the actors, and their silhouettes in it."""

from collections.abc import Sequence

import numpy as np

from ..evidence.contours import find_contour
from ..evidence.plates import subtract_plate
from ..evidence.reader import Exposure
from ..evidence.shot import Shot, Silhouette
from ..formats.records import Notice
from ..kernels import in_parallel
from ..model.skeleton import Pose
from ..model.window import Window
from .performer import Performer

_MARGIN = 0.22  # metres round the predicted body


class Shooter:
    def __init__(self, performers: Sequence[Performer]) -> None:
        self._performers = performers
        self._notices: list[Notice] = []

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def shoot(self, frame: int, exposures: Sequence[Exposure], poses: Sequence[Pose]) -> list[Shot]:
        figures = [each.figure for each in self._performers]
        points = np.vstack(
            [
                f.posed(pose).points(f.proxy.skin)[::16]
                for f, pose in zip(figures, poses, strict=True)
            ]
        )
        size, unit = min(f.size for f in figures), max(f.unit for f in figures)

        def shoot(exposure: Exposure) -> Shot | None:
            window = Window.around(exposure.camera, points, _MARGIN * unit, size)
            return window and self.develop(exposure, window)

        return [shot for shot in in_parallel(shoot, exposures) if shot]

    def develop(self, exposure: Exposure, window: Window) -> Shot:
        shot = Shot(exposure, window)
        cover = None
        if exposure.mask is not None:
            cover = window.resample(exposure.mask)
        elif exposure.plate is not None and shot.colour is not None:
            cover = subtract_plate(shot.colour, window.resample(exposure.plate))
        if cover is not None:
            for each in self._performers:
                shot.silhouettes[each.actor.name] = Silhouette(
                    cover, window.filmed, find_contour(cover, window.filmed, window)
                )
        return shot
