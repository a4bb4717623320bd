"""Segments an actor by GrabCut, initialised from a rough pose."""

from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image
from ...geometry.roi_camera import RoiCamera
from .contours import find_contour
from .silhouette import Silhouette

STEP = 2  # ROI pixels per labelled pixel


@dataclass(frozen=True)
class GrabCutOptions:
    """Tuning of `cut_out`. Margins and distances are metres on an adult."""

    iterations: int = 2  # of GrabCut
    min_pixels: int = 100  # labelled pixels needed both on the body and off it
    edge_blur: float = 1.0  # pixels by which the resulting edge may be off
    foreground_margin: float = 0.05  # further inside the rough body is certain foreground
    background_margin: float = 0.12  # further outside it is certain background
    lost_limb_distance: float = 0.05  # body this far from the result was wrongly cut off
    lost_limb_margin: float = 0.08  # pixels this close to such a part are marked unknown


_OPTIONS = GrabCutOptions()


def cut_out(picture: Image, roi: RoiCamera, body: Bools, unit: float) -> Silhouette | None:
    """The silhouette of the actor roughly at `body` (H / STEP, W / STEP) in an ROI's BGR picture.

    `unit` is `BodyModel.unit`. Returns None if `body` covers too little or too much.
    """
    if not _OPTIONS.min_pixels < body.sum() < body.size - _OPTIONS.min_pixels:
        return None

    def distance_to(pixels: Bools) -> Floats:
        cells = cv2.distanceTransform((~pixels).view(np.uint8), cv2.DIST_L2, 3)
        return np.minimum(cells, body.size) * STEP * roi.pixel / unit

    conditions = [
        distance_to(~body) > _OPTIONS.foreground_margin,
        body,
        distance_to(body) < _OPTIONS.background_margin,
    ]
    labels = np.select(conditions, [cv2.GC_FGD, cv2.GC_PR_FGD, cv2.GC_PR_BGD], cv2.GC_BGD)
    labels = labels.astype(np.uint8)
    small = cv2.resize(picture, body.shape[::-1], interpolation=cv2.INTER_AREA)
    cv2.setRNGSeed(0)
    models = np.zeros((2, 1, 65))
    cv2.grabCut(
        small,
        labels,
        (0, 0, 0, 0),
        models[0],
        models[1],
        _OPTIONS.iterations,
        cv2.GC_INIT_WITH_MASK,
    )
    foreground = (labels & 1) > 0
    # GrabCut favours short borders and cuts off thin limbs, so its result is ignored there.
    reliable = (
        distance_to(body & (distance_to(foreground) > _OPTIONS.lost_limb_distance))
        > _OPTIONS.lost_limb_margin
    )
    cover, valid = (cv2.resize(each * np.uint8(255), roi.size) for each in (foreground, reliable))
    valid &= roi.valid_mask
    return Silhouette(cover, valid, find_contour(cover, valid, roi), _OPTIONS.edge_blur)
