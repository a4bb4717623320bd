"""Reads a take that has point clouds and no footage."""

from collections.abc import Sequence
from pathlib import Path

from ..errors import RigtraceError
from ..job.job import View
from .calibration import open_calibration
from .media import files_in
from .point_clouds import cloud_files
from .take import Take, choose_cameras
from .take_files import find_calibration, find_template, list_footage, subfolder
from .timeline import FPS_WITHOUT_VIDEO


def find_clouds(folder: Path) -> Path | None:
    """The take's `clouds` folder, if it has one."""
    return path if (path := subfolder(folder, "clouds")).is_dir() else None


def has_footage(folder: Path) -> bool:
    """Whether the take has any videos, pictures, masks or keypoints."""
    others = [subfolder(folder, name) for name in ("masks", "keypoints")]
    return bool(list_footage(folder) or any(map(files_in, others)))


def read_cloud_take(
    folder: Path,
    clouds: Path,
    names: Sequence[str] | None = None,
    calibration: Path | None = None,
    units: str | None = None,
    up: str | None = None,
) -> Take:
    """A take whose views have cameras but no files: the cameras only give viewpoints."""
    if not (frames := cloud_files(clouds)):
        raise RigtraceError(f"{clouds}: there are no numbered PLY or OBJ files in it.")
    notes = [f"There is no footage: point clouds alone are used, at {FPS_WITHOUT_VIDEO:g} fps."]
    path = calibration or find_calibration(folder, notes)
    opened = open_calibration(path, units, up)
    views = tuple(
        map(View, choose_cameras(opened.cameras, names, path) if names else opened.cameras)
    )
    notes += opened.notes
    return Take(views, FPS_WITHOUT_VIDEO, max(frames), find_template(folder), notes, opened)
