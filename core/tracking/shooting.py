"""From a frame's footage to its shots: a window on the actors, and their silhouettes in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ..arrays import Floats, Image
from ..evidence.contours import find_contour
from ..evidence.matting import snap
from ..evidence.plates import subtract_plate
from ..evidence.reader import Exposure
from ..evidence.shot import Shot, Silhouette
from ..kernels import in_parallel
from ..model.figure import Figure
from ..model.kinematics import Posed
from ..model.outline import project
from ..model.raster import Raster
from ..model.window import Window

_MARGIN = 0.2  # metres round the predicted body
_WIDE_MARGIN = 0.8  # where a silhouette runs out of the window


@dataclass(frozen=True, eq=False)
class Expected:
    """Where an actor is thought to be."""

    name: str
    figure: Figure
    posed: Posed

    @property
    def points(self) -> Floats:
        """(M, 3): a sample of the surface."""
        return self.posed.points(self.figure.proxy.skin)[::16]


def shoot(exposures: Sequence[Exposure], actors: Sequence[Expected]) -> list[Shot]:
    """The shots of those views that can see an actor."""
    points = np.vstack([actor.points for actor in actors])
    size, unit = min(a.figure.size for a in actors), max(a.figure.unit for a in actors)

    def develop(exposure: Exposure, margin: float = _MARGIN) -> Shot | None:
        if not (window := Window.around(exposure.camera, points, margin * unit, size)):
            return None
        shot = Shot(exposure, window)
        if silhouette := _foreground(shot, actors):
            if margin < _WIDE_MARGIN and _is_cut_off(silhouette):
                return develop(exposure, _WIDE_MARGIN)
            shot.silhouettes.update(dict.fromkeys((actor.name for actor in actors), silhouette))
        return shot

    return [shot for shot in in_parallel(develop, exposures) if shot]


def _is_cut_off(silhouette: Silhouette) -> bool:
    rims = (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1])
    return any(((silhouette.cover[rim] > 127) & (silhouette.known[rim] > 0)).any() for rim in rims)


def _foreground(shot: Shot, actors: Sequence[Expected]) -> Silhouette | None:
    exposure, window = shot.exposure, shot.window
    if exposure.mask is not None:
        cover = window.resample(exposure.mask)
        return Silhouette(cover, window.filmed, find_contour(cover, window.filmed, window))
    if exposure.plate is None or shot.colour is None:
        return None
    plate = window.resample(exposure.plate)
    cover = subtract_plate(shot.colour, plate, _drawn(window, actors))
    return Silhouette(
        cover,
        window.filmed,
        snap(find_contour(cover, window.filmed, window), shot.colour, plate, window),
    )


def _drawn(window: Window, actors: Sequence[Expected]) -> Image:
    raster = Raster(window.size)
    for actor in actors:
        proxy = actor.figure.coarse
        raster.draw(
            project(actor.posed.points(proxy.skin), window.matrix), proxy.topology.triangles
        )
    return cv2.compare(raster.faces, 0, cv2.CMP_GE)
