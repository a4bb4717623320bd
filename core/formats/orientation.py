"""Which way footage was rotated, told from the footage itself.

A plane through two cameras cuts the actor in both pictures or in neither. So the planes that meet
the foreground are the same in two views, but only if both are the right way round.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..arrays import Floats, Image
from ..geometry.camera import Camera
from .masks import find_levels
from .media import opencv

SAMPLES = 9  # moments that are compared
_SIDE = 160  # pixels that the longer side is shrunk to
_CHANGE = 25  # grey levels from the median picture: something has moved there
_PLANES = 360
_CLEAR_LEAD = 0.03  # in the mean share of planes that two views have in common


def shrunk(picture: Image) -> Image:
    cv2, scale = opencv(), _SIDE / max(picture.shape[:2])
    size = [max(round(side * scale), 1) for side in picture.shape[1::-1]]
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA)


def foreground(pictures: Sequence[Image], are_masks: bool) -> Floats:
    """(T, H, W) from 0 to 1: what masks mark, or what moves."""
    if are_masks:
        levels = find_levels(pictures)
        return np.array(
            [levels.applied(each) / max(levels.applied(each).max(), 1) for each in pictures]
        )
    change = np.abs(np.array(pictures) - np.median(pictures, axis=0)).max(axis=-1)
    return (change > _CHANGE).astype(float)


def choose_cameras_by_footage(
    options: Sequence[Sequence[Camera]], foregrounds: Sequence[Floats]
) -> list[tuple[int, bool]]:
    """For each view, which of its cameras agrees best with the others, and whether clearly."""
    rays = [[_rays(c, seen) for c in own] for own, seen in zip(options, foregrounds, strict=True)]
    agreement = {}
    for a, b in combinations(range(len(options)), 2):
        if len(options[a]) > 1 or len(options[b]) > 1:
            baseline = options[b][0].position - options[a][0].position
            first, second = (
                np.array([_planes(r, foregrounds[v], baseline) for r in rays[v]]) for v in (a, b)
            )
            agreement[a, b] = np.minimum(first[:, None], second).sum(-1).mean(-1)
            agreement[b, a] = agreement[a, b].T

    def support(view: int, chosen: list[int]) -> Floats:
        found = [table[:, chosen[b]] for (a, b), table in agreement.items() if a == view]
        return np.mean(found, axis=0) if found else np.zeros(len(options[view]))

    def settled(start: int) -> list[int]:
        chosen = [min(start, len(own) - 1) for own in options]
        for view in [*range(len(options))] * 3:
            chosen[view] = int(support(view, chosen).argmax())
        return chosen

    def total(chosen: list[int]) -> float:
        return float(np.mean([t[chosen[a], chosen[b]] for (a, b), t in agreement.items()] or 0))

    best = max(settled(0), settled(1), key=total)
    # Turning every view over is nearly consistent too, so that must lose clearly as well.
    opposite = [len(own) - 1 - choice for own, choice in zip(options, best, strict=True)]
    clear = total(best) - total(opposite) > _CLEAR_LEAD
    return [
        (choice, clear and np.ptp(support(view, best)) > _CLEAR_LEAD)
        for view, choice in enumerate(best)
    ]


def _rays(camera: Camera, seen: Floats) -> Floats:
    """(H·W, 3), through the pixels of the shrunk picture."""
    rows, columns = np.indices(seen.shape[1:]).reshape(2, -1) + 0.5
    scale = np.divide(camera.size, seen.shape[:0:-1])
    return camera.rays(np.column_stack([columns, rows]) * scale - 0.5)


def _planes(rays: Floats, seen: Floats, baseline: Floats) -> Floats:
    """(T, planes), each row summing to 1: how the foreground spreads round the baseline."""
    across = np.linalg.svd(baseline[None])[2][1:]
    angles = np.arctan2(*(across @ rays.T))
    planes = ((angles / (2 * np.pi) + 0.5) * _PLANES).astype(int) % _PLANES
    # The root lessens what differs between the views: how wide the actor looks.
    counts = np.sqrt([np.bincount(planes, each.ravel(), _PLANES) for each in seen])
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
