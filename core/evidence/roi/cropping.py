"""From a frame's footage to its shots: a window on the actors, and their silhouettes in it."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Image
from ...body.body_model import Placed
from ...geometry import outline
from ...geometry.roi_camera import ACTOR_PIXELS, Window
from ...jit import brief_kernel
from ...thread_pool import gather
from ..frames.frame_reader import Exposure
from ..silhouettes.background_subtraction import subtract_plate
from ..silhouettes.contours import find_contour
from ..silhouettes.matting import snap
from ..silhouettes.silhouette import Silhouette
from .view_crop import Shot

_MARGIN = 0.2  # metres round the predicted body
_WIDE_MARGIN = 0.8  # where a silhouette runs out of the window


class Framing:
    """Windows on actors who stand roughly so."""

    def __init__(
        self, actors: Sequence[Placed], names: Sequence[str] = (), detail: int = ACTOR_PIXELS
    ) -> None:
        """`names` are everyone's, sorted."""
        self._actors, self._names, self._detail = actors, names, detail
        self._points = np.vstack([actor.sample for actor in actors])
        self._key = (self._points.tobytes(), *(actor.name for actor in actors))

    def shoot(self, exposures: Sequence[Exposure]) -> list[Shot]:
        """The shots of those views that can see an actor."""
        shots = gather([exposure.begin(self._key, self._develop) for exposure in exposures])
        return [shot for shot in shots if shot]

    def shoot_next(self, exposures: Sequence[Exposure]) -> None:
        """Let a spare core begin on the frame after these."""
        for exposure in exposures:
            exposure.begin_on_next(self._key, self._develop)

    def _develop(self, exposure: Exposure, margin: float = _MARGIN) -> Shot | None:
        actors = self._actors
        size, unit = min(a.figure.size for a in actors), max(a.figure.unit for a in actors)
        window = Window.around(exposure.camera, self._points, margin * unit, size, self._detail)
        if window is None:
            return None
        shot = Shot(exposure, window)
        shot.foreground = foreground = _foreground(shot, actors)
        if foreground and margin < _WIDE_MARGIN and _is_cut_off(foreground.cover, foreground.known):
            return self._develop(exposure, _WIDE_MARGIN)
        for actor in actors:
            mask = _own_mask(exposure, actor.name, self._names)
            if mask is not None:
                shot.given[actor.name] = shot.outlined(mask)
            if silhouette := shot.given.get(actor.name, foreground):
                shot.silhouettes[actor.name] = silhouette
        return shot


def _own_mask(exposure: Exposure, name: str, names: Sequence[str]) -> Image | None:
    """From the folder of the actor's name, or the label of its place among the `names`."""
    for key, mask in exposure.actor_masks.items():
        if (
            key.casefold() == name.casefold()
            if isinstance(key, str)
            else names[key - 1 : key] == [name]
        ):
            return mask
    return None


@brief_kernel
def _is_cut_off(cover: Image, known: Image) -> bool:
    """Whether the silhouette touches the window's rim."""
    height, width = cover.shape
    for y in range(height):
        for x in range(0, width, width - 1 if 0 < y < height - 1 else 1):
            if cover[y, x] > 127 and known[y, x]:
                return True
    return False


def _foreground(shot: Shot, actors: Sequence[Placed]) -> Silhouette | None:
    exposure, window = shot.exposure, shot.window
    if exposure.mask is not None:
        return shot.outlined(exposure.mask)
    if exposure.plate is None or shot.colour is None:
        return None
    plate = window.resample(exposure.plate)
    cover = subtract_plate(shot.colour, plate, _drawn(window, actors))
    return Silhouette(
        cover,
        window.filmed,
        snap(find_contour(cover, window.filmed, window), shot.colour, plate, window),
    )


def _drawn(window: Window, actors: Sequence[Placed]) -> Image:
    drawn = np.zeros(window.size[::-1], np.uint8)
    for actor in actors:
        proxy = actor.figure.coarse
        screen = outline.project(actor.posed.points(proxy.skin), window.matrix)
        drawn |= outline.cover(screen, proxy.topology, window.size)
    return drawn
