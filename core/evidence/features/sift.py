"""SIFT features matched from one picture to the next."""

import cv2
import numpy as np

from ...arrays import Floats, Image

_MAX_DISTANCE_RATIO = 0.75  # Lowe's ratio test
_CONTRAST_THRESHOLD = 0.02  # half OpenCV's default: clothes have little contrast


def match_features(before: Image, on_actor: Image, after: Image) -> tuple[Floats, Floats]:
    """Pixels (N, 2) of `before` inside the mask `on_actor`, and where each is in `after`."""
    sift = cv2.SIFT.create(contrastThreshold=_CONTRAST_THRESHOLD, enable_precise_upscale=True)
    old, old_descriptors = sift.detectAndCompute(before, on_actor)
    new, new_descriptors = sift.detectAndCompute(after, None)  # type: ignore[call-overload]
    pairs = []
    if len(old) and len(new) > 1:
        for best, second in cv2.BFMatcher().knnMatch(old_descriptors, new_descriptors, k=2):
            if best.distance < _MAX_DISTANCE_RATIO * second.distance:
                pairs.append((old[best.queryIdx].pt, new[best.trainIdx].pt))
    matched = np.array(pairs, float).reshape(-1, 2, 2)
    return matched[:, 0], matched[:, 1]
