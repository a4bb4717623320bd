"""A histogram of an actor's colours, for removing other people from the network's masks.

The network merges anyone who passes close behind into the actor's mask, but their clothes usually
differ.
"""

import cv2
import numpy as np

from ...arrays import Floats, Image
from ...body.body_model import PosedBody
from ...geometry import outline
from ...jit import gil_kernel
from ..roi.view_crop import ViewCrop

_STEP = 2  # ROI pixels per cell
_BINS, _RANGES = [8, 24, 24], [0, 256, 32, 224, 32, 224]  # of Y, Cr and Cb
_MIN_BIN_FRACTION = 2e-4  # a bin with a smaller fraction of the actor's pixels is rare
_CORE_MARGIN = 0.05  # metres; further inside the predicted outline, nothing is removed
_KERNEL_5X5 = np.ones((5, 5), np.uint8)


def _body_mask(view_crop: ViewCrop, actor: PosedBody) -> Image:
    """(h, w): 255 on the cells that the body covers."""
    proxy, (width, height) = actor.body_model.coarse, view_crop.roi.size
    screen = outline.project(
        actor.posed.points(proxy.skin), view_crop.roi.matrix / [[_STEP], [_STEP], [1]]
    )
    return outline.cover(screen, proxy.topology, (width // _STEP, height // _STEP))


def actor_histogram(view_crop: ViewCrop, actor: PosedBody) -> Floats:
    """The YCrCb histogram (8, 24, 24) of the cells on both the body and its silhouette."""
    cover = view_crop.silhouettes[actor.name].cover[::_STEP, ::_STEP]
    cover = cover & view_crop.silhouettes[actor.name].known[::_STEP, ::_STEP]
    inside = cv2.erode(
        _body_mask(view_crop, actor) & cv2.compare(cover, 127, cv2.CMP_GT), _KERNEL_5X5
    )
    return cv2.calcHist([view_crop.cell_colours(_STEP)], [0, 1, 2], inside, _BINS, _RANGES)


@gil_kernel
def _rare_bins(palette: Floats) -> Floats:
    """255 in the bins with no common colour in or beside them, which allows for shading."""
    rare = np.full(palette.shape, 255, np.float32)
    for i, j, k in np.ndindex(palette.shape):
        if palette[i, j, k] >= _MIN_BIN_FRACTION:
            rare[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2, max(k - 1, 0) : k + 2] = 0
    return rare


def rare_colour_mask(view_crop: ViewCrop, palette: Floats) -> Image:
    """(H/2, W/2): 255 on the cells whose colours the `palette`, a histogram summing to 1, lacks."""
    rare = cv2.Mat(_rare_bins(palette), wrap_channels=False)
    return cv2.calcBackProject([view_crop.cell_colours(_STEP)], [0, 1, 2], rare, _RANGES, 1)


def bystander_mask(view_crop: ViewCrop, actor: PosedBody, palette: Floats, cover: Image) -> Image:
    """(H, W): 255 round the patches of `cover` whose colours are rare in the palette."""
    outliers = rare_colour_mask(view_crop, palette)
    width = 2 * round(_CORE_MARGIN * actor.body_model.unit / (_STEP * view_crop.roi.pixel)) + 1
    core = cv2.erode(_body_mask(view_crop, actor), np.ones((width, width), np.uint8))
    patches = cv2.morphologyEx(
        cv2.subtract(outliers & cv2.compare(cover[::_STEP, ::_STEP], 127, cv2.CMP_GT), core),
        cv2.MORPH_OPEN,
        _KERNEL_5X5,
    )
    return cv2.resize(
        cv2.dilate(patches, _KERNEL_5X5, iterations=2),
        view_crop.roi.size,
        interpolation=cv2.INTER_NEAREST,
    )
