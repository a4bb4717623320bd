"""A take that has no calibration yet."""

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

_DISTANCE, _HEIGHT = 4.0, 1.2  # metres
_FOCAL = 0.8  # of the picture's longer side, as a phone's is


def lacks_calibration(folder: Path) -> bool:
    """Whether it has footage but nothing that is meant as a calibration, however spoilt."""
    try:
        find_calibration(folder, [])
    except RigtraceError:
        meant = any(candidate_files(subfolder(folder, "calibration")))  # not a board's videos
        return not meant and bool(list_footage(folder))
    return False


def read_uncalibrated(folder: Path, names: Sequence[str] | None = None) -> Take:
    """A camera is named after each video. Only its name and size mean anything."""
    footage = sorted(list_footage(folder), key=lambda path: natural_order(path.name))
    cameras = [_on_a_ring(path, at / len(footage)) for at, path in enumerate(footage)]
    if len({camera.name for camera in cameras}) < len(cameras):
        raise RigtraceError(f"{footage[0].parent}: two videos differ only in their suffix.")
    chosen = [camera.name for camera in choose_cameras(cameras, names, folder)] if names else None
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "calibration.toml")
        path.write_text(to_toml(cameras), encoding="utf-8")
        unturned = {camera.name: 0 for camera in cameras}
        take = read_take(folder, chosen, calibration=path, units="m", up="Z", rotations=unturned)
    return replace(take, calibration=None, notes=["The take has no calibration.", *take.notes])


def _on_a_ring(footage: Path, share: float) -> Camera:
    video = next(iter(files_in(footage, VIDEO_SUFFIXES)), footage)
    width, height = size = probe_video(video).size
    sine, cosine = np.sin(2 * np.pi * share), np.cos(2 * np.pi * share)
    pose = [(cosine, sine, 0, 0), (0, 0, -1, _HEIGHT), (-sine, cosine, 0, _DISTANCE), (0, 0, 0, 1)]
    focal, centre = _FOCAL * max(size), ((width - 1) / 2, (height - 1) / 2)
    name = footage.name if footage.is_dir() else footage.stem
    return Camera(name, size, (focal, focal), centre, np.array(pose, float))
