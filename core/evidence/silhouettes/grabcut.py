"""A silhouette from nothing but a picture and a rough pose, by GrabCut."""

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image
from ...geometry.roi_camera import RoiCamera
from .contours import find_contour
from .silhouette import Silhouette

STEP = 2  # pixels of the window to one that is labelled
_ROUNDS = 2
_FEWEST = 100  # labelled pixels, on the body and off it
_BLUR = 1.0  # pixels
# Metres, on an adult:
_CORE, _SURROUNDINGS = 0.05, 0.12  # in from and out from the rough body, where labels are sure
_CUT_OFF, _AROUND = 0.05, 0.08


def cut_out(picture: Image, roi: RoiCamera, body: Bools, unit: float) -> Silhouette | None:
    """The actor who is roughly at `body` (H / STEP, W / STEP) in a window's picture."""
    if not _FEWEST < body.sum() < body.size - _FEWEST:
        return None

    def away_from(pixels: Bools) -> Floats:
        cells = cv2.distanceTransform((~pixels).view(np.uint8), cv2.DIST_L2, 3)
        return np.minimum(cells, body.size) * STEP * roi.pixel / unit

    kinds = [away_from(~body) > _CORE, body, away_from(body) < _SURROUNDINGS]
    labels = np.select(kinds, [cv2.GC_FGD, cv2.GC_PR_FGD, cv2.GC_PR_BGD], cv2.GC_BGD)
    labels = labels.astype(np.uint8)
    small = cv2.resize(picture, body.shape[::-1], interpolation=cv2.INTER_AREA)
    cv2.setRNGSeed(0)
    models = np.zeros((2, 1, 65))
    cv2.grabCut(small, labels, (0, 0, 0, 0), models[0], models[1], _ROUNDS, cv2.GC_INIT_WITH_MASK)
    found = (labels & 1) > 0
    # A cut likes short borders, and so takes off thin limbs: the rough pose knows better.
    trusted = away_from(body & (away_from(found) > _CUT_OFF)) > _AROUND
    cover, known = (cv2.resize(each * np.uint8(255), roi.size) for each in (found, trusted))
    known &= roi.filmed
    return Silhouette(cover, known, find_contour(cover, known, roi), _BLUR)
