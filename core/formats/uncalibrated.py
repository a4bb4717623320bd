"""Reads a take that has no calibration yet, with placeholder cameras."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import RigtraceError
from ..geometry.camera import Camera
from .calibration import candidate_files, to_toml
from .camera_names import natural_order
from .media import VIDEO_SUFFIXES, files_in, probe_video
from .take import Take, choose_cameras, read_take
from .take_files import find_calibration, list_footage, subfolder

_RING_RADIUS, _RING_HEIGHT = 4.0, 1.2  # metres, of the placeholder cameras
_RELATIVE_FOCAL = 0.8  # focal length over the picture's longer side, typical of a phone


def lacks_calibration(folder: Path) -> bool:
    """Whether the take has footage but no calibration file, not even a malformed one."""
    try:
        find_calibration(folder, [])
    except RigtraceError:
        has_candidates = any(
            candidate_files(subfolder(folder, "calibration"))
        )  # videos don't count
        return not has_candidates and bool(list_footage(folder))
    return False


def read_uncalibrated(folder: Path, names: Sequence[str] | None = None) -> Take:
    """A take with a camera named after each video. Only its name and size are meaningful."""
    footage = sorted(list_footage(folder), key=lambda path: natural_order(path.name))
    cameras = [
        _placeholder_camera(path, index / len(footage)) for index, path in enumerate(footage)
    ]
    if len({camera.name for camera in cameras}) < len(cameras):
        raise RigtraceError(f"{footage[0].parent}: two videos differ only in their suffix.")
    chosen = [camera.name for camera in choose_cameras(cameras, names, folder)] if names else None
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "calibration.toml")
        path.write_text(to_toml(cameras), encoding="utf-8")
        unrotated = {camera.name: 0 for camera in cameras}
        take = read_take(folder, chosen, calibration=path, units="m", up="Z", rotations=unrotated)
    return replace(take, calibration=None, notes=["The take has no calibration.", *take.notes])


def _placeholder_camera(footage: Path, fraction: float) -> Camera:
    """A camera that looks inward from `fraction` of the way round a ring."""
    video = next(iter(files_in(footage, VIDEO_SUFFIXES)), footage)
    width, height = size = probe_video(video).size
    sine, cosine = np.sin(2 * np.pi * fraction), np.cos(2 * np.pi * fraction)
    pose = [
        (cosine, sine, 0, 0),
        (0, 0, -1, _RING_HEIGHT),
        (-sine, cosine, 0, _RING_RADIUS),
        (0, 0, 0, 1),
    ]
    focal, centre = _RELATIVE_FOCAL * max(size), ((width - 1) / 2, (height - 1) / 2)
    name = footage.name if footage.is_dir() else footage.stem
    return Camera(name, size, (focal, focal), centre, np.array(pose, float))
