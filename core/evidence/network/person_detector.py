"""Finds the people in one picture, with BlazePose's detector or from a given mask."""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache

import cv2
import numpy as np
from scipy.special import expit

from ...arrays import Floats, Image
from ...body import landmarks
from .inference import DETECTION, infer, network_input
from .landmark_network import Detection2D, detect_landmarks
from .network_crop import NetworkCrop

MIN_PRESENCE = 0.5  # the presence score above which a detection counts

_INPUT_SIZE = 224  # side of the detector's input, in pixels
_ANCHORS_BY_STRIDE = {8: 2, 16: 2, 32: 6}  # SSD anchors per cell, by stride in pixels
_MIN_SCORE = 0.3  # lenient: the landmark network checks every proposal
_REMEMBERED_ROIS = 128  # 19 MB; a search with mended cameras, or for newcomers, repeats them
_QUARTER_TURNS = (np.pi / 2, np.pi, -np.pi / 2)  # radians


def search_rois(size: tuple[int, int], effort: int) -> list[NetworkCrop]:
    """ROIs in which to run the detector. Each `effort` (0, 1, 2) adds to the ones before it.

    The detector finds upright people who fill a fair part of its ROI, hence tiles and rotations.
    """
    whole = [NetworkCrop(np.array(size) / 2, max(size))]
    tiles = _tiles(size, 0.55 * max(size))
    if effort == 0:
        return whole + tiles
    if effort == 1:
        return _rotated(whole) + _tiles(size, 0.3 * max(size))
    return _rotated(tiles)


def mask_search_rois(mask: Image, effort: int) -> list[NetworkCrop]:
    """As `search_rois`, round each large connected component of a mask."""
    stats = cv2.connectedComponentsWithStats((mask > 127).astype(np.uint8))[2][1:]
    large = stats[stats[:, 4] > 0.15 * stats[:, 4].max(initial=0)]
    components = [NetworkCrop(box[:2] + box[2:4] / 2, 1.3 * float(box[2:4].max())) for box in large]
    if effort == 0:
        return components
    if effort == 1:
        return _rotated(components)
    return _rotated(components, np.pi / 4 + np.pi / 2 * np.arange(4))


def detect_people(
    picture: Image, rois: Iterable[NetworkCrop], known: Sequence[Detection2D] = ()
) -> list[Detection2D]:
    """The `known` people, and those whom the detector finds in these ROIs of a BGR picture."""
    proposals = [proposal for roi in rois for proposal in detect(picture, roi)]
    found, tried = list(known), [detection_2d.crop for detection_2d in known]
    for _, crop in sorted(proposals, key=lambda proposal: -proposal[0]):
        if any(_same_crop(crop, other) for other in tried):
            continue
        tried.append(crop)
        detection_2d = detect_landmarks(picture, crop)
        if detection_2d.presence > MIN_PRESENCE:
            detection_2d = detect_landmarks(picture, detection_2d.next_crop)
        if detection_2d.presence > MIN_PRESENCE and not any(
            same_person(detection_2d, s) for s in found
        ):
            found.append(detection_2d)
            tried.append(detection_2d.crop)
    return found


def detect(picture: Image, roi: NetworkCrop) -> list[tuple[float, NetworkCrop]]:
    """A score and a crop for each person in an ROI, after weighted non-maximum suppression."""
    found = _find_circles(roi.cut(picture, _INPUT_SIZE).tobytes())
    return [(score, NetworkCrop.of_circle(*roi.to_picture(circle))) for score, circle in found]


@lru_cache(_REMEMBERED_ROIS)
def _find_circles(bgr: bytes) -> list[tuple[float, Floats]]:
    """Each person's score, and the hips and top (2, 2) from 0 to 1 across these pixels."""
    picture = np.frombuffer(bytearray(bgr), np.uint8).reshape(_INPUT_SIZE, _INPUT_SIZE, 3)
    rows, logits = infer(DETECTION, network_input(picture, -1.0))
    scores = expit(logits[:, 0])
    hits = np.flatnonzero(scores > _MIN_SCORE)
    hits = hits[np.argsort(-scores[hits], kind="stable")]
    # A row holds the face's centre and size, then the hips and the top of the person's circle.
    pairs = rows[hits].reshape(-1, 6, 2) / _INPUT_SIZE
    points, face_sizes = pairs[:, [0, 2, 3]] + _anchors()[hits, None], pairs[:, 1, 0]
    found, remaining = [], np.ones(len(hits), bool)
    for best in range(len(hits)):
        if remaining[best]:
            distance = np.linalg.norm(points[:, 0] - points[best, 0], axis=1)
            cluster = remaining & (distance <= 0.6 * abs(face_sizes[best]))
            remaining &= ~cluster
            mean = np.average(points[cluster], axis=0, weights=scores[hits[cluster]])
            found.append((float(scores[hits[best]]), mean[1:]))
    return found


def same_person(a: Detection2D, b: Detection2D) -> bool:
    """Whether the limb joints of two detections coincide, allowing for a left-right swap."""
    joints = landmarks.LIMB_JOINTS
    distance = min(
        np.median(np.linalg.norm(a.pixels[joints] - b.pixels[order], axis=1))
        for order in (joints, landmarks.MIRROR[joints])
    )
    return bool(distance < 0.04 * max(a.crop.side, b.crop.side))


def _same_crop(a: NetworkCrop, b: NetworkCrop) -> bool:
    close = np.linalg.norm(a.centre - b.centre) < 0.05 * a.side
    return bool(close and 0.7 < a.side / b.side < 1.4 and np.cos(a.angle - b.angle) > 0.8)


def _tiles(size: tuple[int, int], side: float) -> list[NetworkCrop]:
    """Squares that cover the picture and overlap by at least a quarter."""
    counts = [1 + int(np.ceil(max(length / side - 1.05, 0) / 0.75)) for length in size]
    xs, ys = (
        np.linspace(side / 2, length - side / 2, count) if count > 1 else [length / 2]
        for length, count in zip(size, counts, strict=True)
    )
    return [NetworkCrop(np.array([x, y]), side) for y in ys for x in xs]


def _rotated(
    crops: list[NetworkCrop], angles: Iterable[float] = _QUARTER_TURNS
) -> list[NetworkCrop]:
    return [NetworkCrop(crop.centre, crop.side, angle) for angle in angles for crop in crops]


@cache
def _anchors() -> Floats:
    """(2254, 2) anchor centres, from 0 to 1 across the ROI."""
    layers = []
    for stride, count in _ANCHORS_BY_STRIDE.items():
        steps = (np.arange(_INPUT_SIZE // stride) + 0.5) * stride / _INPUT_SIZE
        layers.append(np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2).repeat(count, 0))
    return np.concatenate(layers)
