"""Crops each view to an ROI round the actors, and extracts their silhouettes in it."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Image
from ...body.body_model import PosedBody
from ...geometry import outline
from ...geometry.roi_camera import ACTOR_PIXELS, RoiCamera
from ...jit import gil_kernel
from ...thread_pool import gather
from ..frames.frame_reader import ViewFrame
from ..silhouettes.background_subtraction import subtract_plate
from ..silhouettes.contours import find_contour
from ..silhouettes.matting import snap_to_edges
from ..silhouettes.silhouette import Silhouette
from .view_crop import ViewCrop

_MARGIN = 0.2  # metres round the predicted body
_WIDE_MARGIN = 0.8  # metres; used when a silhouette reaches the ROI's border


class RoiCropper:
    """Crops view frames round the actors' predicted poses."""

    def __init__(
        self, actors: Sequence[PosedBody], names: Sequence[str] = (), detail: int = ACTOR_PIXELS
    ) -> None:
        """`names` are all actors' names, sorted; `detail` is the most pixels across an actor."""
        self._actors, self._names, self._detail = actors, names, detail
        self._points = np.vstack([actor.sample for actor in actors])
        self._key = (self._points.tobytes(), *(actor.name for actor in actors))

    def crop(self, view_frames: Sequence[ViewFrame]) -> list[ViewCrop]:
        """The view crops of those views that can see an actor."""
        view_crops = gather(
            [view_frame.begin(self._key, self._crop_view) for view_frame in view_frames]
        )
        return [view_crop for view_crop in view_crops if view_crop]

    def crop_next(self, view_frames: Sequence[ViewFrame]) -> None:
        """Start cropping the frame after these in the thread pool."""
        for view_frame in view_frames:
            view_frame.begin_on_next(self._key, self._crop_view)

    def _crop_view(self, view_frame: ViewFrame, margin: float = _MARGIN) -> ViewCrop | None:
        actors = self._actors
        size, unit = min(a.body_model.size for a in actors), max(a.body_model.unit for a in actors)
        roi = RoiCamera.around(view_frame.camera, self._points, margin * unit, size, self._detail)
        if roi is None:
            return None
        view_crop = ViewCrop(view_frame, roi)
        view_crop.foreground = foreground = _foreground(view_crop, actors)
        if (
            foreground
            and margin < _WIDE_MARGIN
            and _touches_border(foreground.cover, foreground.known)
        ):
            return self._crop_view(view_frame, _WIDE_MARGIN)
        for actor in actors:
            mask = _actor_mask(view_frame, actor.name, self._names)
            if mask is not None:
                view_crop.given[actor.name] = view_crop.silhouette_from_mask(mask)
            if silhouette := view_crop.given.get(actor.name, foreground):
                view_crop.silhouettes[actor.name] = silhouette
        return view_crop


def _actor_mask(view_frame: ViewFrame, name: str, names: Sequence[str]) -> Image | None:
    """The mask from the folder with the actor's name, or labelled with its position in `names`."""
    for key, mask in view_frame.actor_masks.items():
        if (
            key.casefold() == name.casefold()
            if isinstance(key, str)
            else names[key - 1 : key] == [name]
        ):
            return mask
    return None


@gil_kernel
def _touches_border(cover: Image, valid: Image) -> bool:
    """Whether the silhouette touches the ROI's border at a valid pixel."""
    height, width = cover.shape
    for y in range(height):
        for x in range(0, width, width - 1 if 0 < y < height - 1 else 1):
            if cover[y, x] > 127 and valid[y, x]:
                return True
    return False


def _foreground(view_crop: ViewCrop, actors: Sequence[PosedBody]) -> Silhouette | None:
    """The silhouette of all actors, from the view's mask or else by background subtraction."""
    view_frame, roi = view_crop.view_frame, view_crop.roi
    if view_frame.mask is not None:
        return view_crop.silhouette_from_mask(view_frame.mask)
    if view_frame.plate is None or view_crop.colour is None:
        return None
    plate = roi.resample(view_frame.plate)
    cover = subtract_plate(view_crop.colour, plate, _render_mask(roi, actors))
    return Silhouette(
        cover,
        roi.valid_mask,
        snap_to_edges(find_contour(cover, roi.valid_mask, roi), view_crop.colour, plate, roi),
    )


def _render_mask(roi: RoiCamera, actors: Sequence[PosedBody]) -> Image:
    """(H, W): not 0 where the actors' coarse proxies cover the ROI."""
    mask = np.zeros(roi.size[::-1], np.uint8)
    for actor in actors:
        proxy = actor.body_model.coarse
        screen = outline.project(actor.posed.points(proxy.skin), roi.matrix)
        mask |= outline.cover(screen, proxy.topology, roi.size)
    return mask
