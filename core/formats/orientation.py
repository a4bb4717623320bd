"""Detects the rotation of footage against its calibration, by epipolar consistency.

An epipolar plane meets the foreground in both views or in neither. So two views have similar
histograms of foreground over epipolar planes only if both are correctly oriented.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..arrays import Floats, Image
from ..geometry.camera import Camera
from .masks import find_levels
from .media import opencv

SAMPLE_FRAMES = 9  # frames that are compared


@dataclass(frozen=True)
class OrientationOptions:
    """Tuning of the rotation detection."""

    image_side: int = 160  # pixels of the longer side after downscaling
    motion_threshold: int = 25  # grey levels from the median picture, for foreground
    plane_count: int = 360  # histogram bins about the baseline
    min_margin: float = 0.03  # lead in mean histogram intersection, for an unambiguous choice


_OPTIONS = OrientationOptions()


def downscaled(picture: Image) -> Image:
    """The picture at the small size at which views are compared."""
    cv2, scale = opencv(), _OPTIONS.image_side / max(picture.shape[:2])
    size = [max(round(side * scale), 1) for side in picture.shape[1::-1]]
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA)


def foreground(pictures: Sequence[Image], are_masks: bool) -> Floats:
    """(T, H, W) in [0, 1]: the normalised masks, or where pictures differ from their median."""
    if are_masks:
        levels = find_levels(pictures)
        return np.array(
            [levels.applied(each) / max(levels.applied(each).max(), 1) for each in pictures]
        )
    change = np.abs(np.array(pictures) - np.median(pictures, axis=0)).max(axis=-1)
    return (change > _OPTIONS.motion_threshold).astype(float)


def choose_cameras_by_footage(
    candidates: Sequence[Sequence[Camera]], foregrounds: Sequence[Floats]
) -> list[tuple[int, bool]]:
    """For each view, the index of its most consistent candidate, and whether that is unambiguous.

    `foregrounds` are (T, H, W) for each view. Two cameras' agreement is the intersection of their
    epipolar plane histograms, averaged over the frames.
    """
    rays = [
        [_pixel_rays(c, masks) for c in cameras]
        for cameras, masks in zip(candidates, foregrounds, strict=True)
    ]
    agreement = {}
    for a, b in combinations(range(len(candidates)), 2):
        if len(candidates[a]) > 1 or len(candidates[b]) > 1:
            baseline = candidates[b][0].position - candidates[a][0].position
            first, second = (
                np.array([_plane_histogram(r, foregrounds[v], baseline) for r in rays[v]])
                for v in (a, b)
            )
            agreement[a, b] = np.minimum(first[:, None], second).sum(-1).mean(-1)
            agreement[b, a] = agreement[a, b].T

    def support(view: int, chosen: list[int]) -> Floats:
        found = [table[:, chosen[b]] for (a, b), table in agreement.items() if a == view]
        return np.mean(found, axis=0) if found else np.zeros(len(candidates[view]))

    def coordinate_ascent(start: int) -> list[int]:
        chosen = [min(start, len(cameras) - 1) for cameras in candidates]
        for view in [*range(len(candidates))] * 3:
            chosen[view] = int(support(view, chosen).argmax())
        return chosen

    def total(chosen: list[int]) -> float:
        return float(np.mean([t[chosen[a], chosen[b]] for (a, b), t in agreement.items()] or 0))

    best = max(coordinate_ascent(0), coordinate_ascent(1), key=total)
    # Rotating every view by 180° is nearly consistent too, so it must also lose by the margin.
    opposite = [len(cameras) - 1 - choice for cameras, choice in zip(candidates, best, strict=True)]
    clear = total(best) - total(opposite) > _OPTIONS.min_margin
    return [
        (choice, clear and np.ptp(support(view, best)) > _OPTIONS.min_margin)
        for view, choice in enumerate(best)
    ]


def _pixel_rays(camera: Camera, masks: Floats) -> Floats:
    """(H·W, 3) world rays through the pixels of the downscaled picture."""
    rows, columns = np.indices(masks.shape[1:]).reshape(2, -1) + 0.5
    scale = np.divide(camera.size, masks.shape[:0:-1])
    return camera.rays(np.column_stack([columns, rows]) * scale - 0.5)


def _plane_histogram(rays: Floats, masks: Floats, baseline: Floats) -> Floats:
    """(T, planes) histograms of foreground by angle about the baseline, each summing to 1."""
    basis = np.linalg.svd(baseline[None])[2][1:]
    angles = np.arctan2(*(basis @ rays.T))
    planes = ((angles / (2 * np.pi) + 0.5) * _OPTIONS.plane_count).astype(
        int
    ) % _OPTIONS.plane_count
    # The square root reduces the effect of the actor's apparent width, which differs by view.
    counts = np.sqrt([np.bincount(planes, each.ravel(), _OPTIONS.plane_count) for each in masks])
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
