"""The colours of a person's clothes, which tell people apart across frames."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Image
from ...body import landmarks
from ...geometry import fast_projection
from ..network.landmark_network import Detection2D
from .multi_view import ViewImage

_PARTS = (("shoulder", "hip"), ("shoulder", "elbow"), ("hip", "knee"), ("knee", "ankle"))
_ENDS = np.array([[landmarks.pair(end) for end in part] for part in _PARTS])  # (4, 2 ends, 2 sides)
_STEPS = np.linspace(0.25, 0.75, 5)[:, None, None, None]  # along each part


@dataclass(frozen=True)
class AppearanceOptions:
    """How much one person's colours vary. They are compared as natural logarithms."""

    black_level: float = 20.0  # grey levels, added so that noise in dark clothes counts little
    brightness_change: float = 0.45  # from shade and exposure
    chroma_change: float = 0.15
    part_weights: tuple[float, ...] = (2.0, 1.0, 1.0, 0.5)  # trunk, arms, thighs and shins
    min_visible: float = 0.3  # of a part's samples, for a view to measure it


_OPTIONS = AppearanceOptions()


def detected_colours(
    view_images: Sequence[ViewImage], detections_2d: dict[str, Detection2D]
) -> Floats:
    """(4, 3) log BGR of the trunk, arms, thighs and shins; NaN for a part that no view shows."""
    views = []
    for view_image in view_images:
        if detection := detections_2d.get(view_image.camera.name):
            pixels = _sample_points(detection.pixels)
            visible = detection.covers(pixels.reshape(-1, 2)).reshape(pixels.shape[:2]) > 0.5
            views.append(_view_colours(view_image.picture, pixels, visible))
    return _median(views)


def projected_colours(view_images: Sequence[ViewImage], points: Floats) -> Floats:
    """As `detected_colours`, where the world landmarks (33, 3) project."""
    samples, views = _sample_points(points), []
    for view_image in view_images:
        ahead = view_image.camera.to_camera(samples)[..., 2] > 0
        pixels = fast_projection.project(view_image.camera, samples)
        views.append(_view_colours(view_image.picture, pixels, ahead))
    return _median(views)


def mean_colours(colours: Iterable[Floats]) -> Floats:
    """(4, 3) one person's typical colours, from several measurements."""
    return _median(list(colours))


def colour_distance(a: Floats, b: Floats) -> Floats:
    """(...) between colours (..., 4, 3): up to 1 for one person, and 0 with no part in common."""
    change = a - b
    brightness = change.mean(-1, keepdims=True)
    squares = (brightness[..., 0] / _OPTIONS.brightness_change) ** 2 + (
        ((change - brightness) / _OPTIONS.chroma_change) ** 2
    ).sum(-1)
    weights = np.isfinite(squares) * np.array(_OPTIONS.part_weights)
    return np.sqrt((weights * np.nan_to_num(squares)).sum(-1) / np.maximum(weights.sum(-1), 1e-9))


def _sample_points(points: Floats) -> Floats:
    """(4, S, D) along both sides of each part, from landmarks (33, D)."""
    ends = points[_ENDS]
    ends[0] = (ends[0] + ends[0].mean(axis=1, keepdims=True)) / 2  # in from the trunk's sides
    samples = ends[:, 0] + _STEPS * (ends[:, 1] - ends[:, 0])
    return samples.swapaxes(0, 1).reshape(len(_PARTS), -1, points.shape[1])


def _view_colours(picture: Image, pixels: Floats, visible: Floats) -> Floats:
    """(4, S, 3) at `pixels` (4, S, 2); NaN where not `visible` (4, S) or outside the picture."""
    visible = visible & ((pixels >= 0) & (pixels < picture.shape[1::-1])).all(-1)
    visible &= visible.mean(1, keepdims=True) >= _OPTIONS.min_visible
    x, y = np.moveaxis(np.where(visible[..., None], pixels, 0).astype(int), -1, 0)
    return np.where(visible[..., None], np.log(picture[y, x] + _OPTIONS.black_level), np.nan)


def _median(colours: Sequence[Floats]) -> Floats:
    """(4, 3) over arrays (4, 3) or (4, S, 3), ignoring NaN."""
    unseen = np.full((len(_PARTS), 1, 3), np.nan)
    samples = np.concatenate([unseen, *(each.reshape(len(_PARTS), -1, 3) for each in colours)], 1)
    counts, ordered = np.isfinite(samples[..., 0]).sum(1), np.sort(samples, axis=1)  # NaN last
    parts = np.arange(len(_PARTS))
    return ((ordered[parts, (counts - 1) // 2] + ordered[parts, counts // 2]) / 2).astype(
        np.float32
    )
