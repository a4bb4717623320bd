"""Reads 2D keypoints from external detectors (see docs/reference/keypoint-files.md)."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import RigtraceError
from ...job.job import View
from ..media import files_in, probe_video
from .deeplabcut import read_deeplabcut
from .keypoint_table import Keypoints
from .openpose import read_openpose

__all__ = ["Keypoints", "keypoints_by_view", "point_names", "read_keypoints"]

_OUTSIDE_MARGIN = 0.1  # of the picture's size: detectors extrapolate a little past its edge
_MAX_OUTSIDE_FRACTION = 0.25  # of the points, that may lie beyond that margin


def read_keypoints(path: Path) -> Keypoints:
    """Read a CSV file, a folder of JSON files, or the folder that a JSON file is in.

    Frames keep the files' own numbers.
    """
    if not path.exists():
        raise RigtraceError(f"{path}: there is no such file or folder of keypoints.")
    if path.is_dir():
        tables = [] if files_in(path, {".json"}) else files_in(path, {".csv"})
        if len(tables) > 1:
            raise RigtraceError(f"{path}: it holds {len(tables)} CSV files. Keep one.")
        keypoints = read_deeplabcut(tables[0]) if tables else read_openpose(path)
    elif path.suffix.lower() == ".json":
        keypoints = read_openpose(path.parent)
    elif path.suffix.lower() == ".h5":
        raise RigtraceError(f"{path}: HDF5 is not read. Let DeepLabCut save the points as CSV.")
    else:
        keypoints = read_deeplabcut(path)
    if not len(keypoints.all_detections()):
        raise RigtraceError(f"{path}: no keypoint was found in any frame.")
    return keypoints


def keypoints_by_view(views: Sequence[View]) -> dict[str, Keypoints]:
    """Validated keypoints by camera name, renumbered to the footage's frames."""
    read = {view: read_keypoints(view.keypoints) for view in views if view.keypoints}
    if not read:
        return {}
    for view, keypoints in read.items():
        _check_pixels(view, keypoints)
    firsts = {view: min(keypoints.frames) for view, keypoints in read.items()}
    lowest = min(firsts.values())
    # Sets of equal length cover the same time, however numbered. Otherwise some start late.
    if len({max(read[view].frames) - first for view, first in firsts.items()}) > 1:
        firsts = dict.fromkeys(firsts, lowest)
    # A detector that was run on a part of the video keeps the video's numbers, which are from 0.
    video = next((view.video for view in views if view.video), None)
    start = lowest + 1 if lowest > 1 and video and lowest < probe_video(video).frame_count else 1
    return {
        view.camera.name: replace(
            table,
            frames={n - firsts[view] + start: people for n, people in table.frames.items()},
            hands={n - firsts[view] + start: hands for n, hands in table.hands.items()},
        )
        for view, table in read.items()
    }


def point_names(sets: dict[str, Keypoints]) -> tuple[str, ...]:
    """The distinct keypoint names of all cameras."""
    return tuple(dict.fromkeys(name for table in sets.values() for name in table.names))


def _check_pixels(view: View, keypoints: Keypoints) -> None:
    points, (width, height) = keypoints.all_detections(), view.camera.size
    pixels = points[points[..., 2] > 0][:, :2]
    if np.quantile(np.abs(pixels), 0.9) <= 1:
        raise RigtraceError(f"{view.keypoints}: the points lie between 0 and 1. Save pixels.")
    outside = (np.abs(pixels / (width, height) - 0.5) > 0.5 + _OUTSIDE_MARGIN).any(1).mean()
    if outside > _MAX_OUTSIDE_FRACTION:
        raise RigtraceError(
            f"{view.keypoints}: {outside:.0%} of the points lie outside {view.camera.name}'s "
            f"{width}×{height} picture. Detect them on footage of that size."
        )
