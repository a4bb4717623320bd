"""transforms.json of nerfstudio, Instant NGP and NeRF.

Poses are world_from_camera in OpenGL's axes, and the top-left pixel's centre is at (½, ½).
Intrinsics are at the top level, or in each frame.
"""

import math
from dataclasses import replace
from typing import Any

from ...geometry.camera import Camera
from ...geometry.lenses import Lens
from .. import size_limits
from .calibration_file import CalibrationFile
from .validation import (
    ANY_SIZE,
    OPENCV_FROM_OPENGL,
    camera_image_indices,
    checked_camera,
    intrinsic_matrix,
    numbers,
)

NAME = "nerfstudio"
UNSCALED = True
_BROWN_MODELS = ("OPENCV", "PINHOLE", "SIMPLE_PINHOLE", "RADIAL", "SIMPLE_RADIAL", "FULL_OPENCV")


def recognises(source: CalibrationFile) -> bool:
    return source.has('"transform_matrix"')


def read(source: CalibrationFile) -> list[Camera]:
    frames = source.json_objects("frames")
    named = camera_image_indices([str(frame.get("file_path", "")) for frame in frames])
    size_limits.check(source.path, len(named), size_limits.CAMERAS, "cameras")
    return [_camera(name, frames[index]) for name, index in named.items()]


def _camera(name: str, table: dict[str, Any]) -> Camera:
    def value(key: str, default: float | None = None) -> float:
        if key not in table and default is None:
            raise ValueError(f"{name} has no {key}")
        return float(numbers(table.get(key, default), f"{name}'s {key}", 1)[0])

    def focal(axis: str, side: float) -> float:
        if f"fl_{axis}" in table or f"camera_angle_{axis}" not in table:
            return value(f"fl_{axis}")
        if not 1e-3 < (angle := value(f"camera_angle_{axis}")) < math.pi:
            raise ValueError(f"{name}'s camera_angle_{axis} is not between 0 and π")
        return side / 2 / math.tan(angle / 2)

    model = table.get("camera_model", "OPENCV")
    if model == "OPENCV_FISHEYE" or table.get("is_fisheye") is True:
        lens = Lens("fisheye", tuple(value(key, 0) for key in ("k1", "k2", "k3", "k4")))
    elif model in _BROWN_MODELS and (model == "FULL_OPENCV" or not value("k4", 0)):
        keys = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
        lens = Lens("brown", tuple(value(key, 0) for key in keys))
    else:
        raise ValueError(f"{name}'s lens is not OPENCV with k1 to k3, nor OPENCV_FISHEYE")
    matrix = numbers(table.get("transform_matrix", ()), f"{name}'s transform_matrix", 12, 16)
    matrix = matrix.reshape(-1, 4)
    rotation = OPENCV_FROM_OPENGL @ matrix[:3, :3].T
    pose = rotation, -rotation @ matrix[:3, 3]
    if not table.keys() & {"w", "h", "fl_x"}:  # NeRF's own files give only an angle
        relative_focal = focal("x", 1)
        camera = checked_camera(
            name, None, intrinsic_matrix(relative_focal, relative_focal, 0, 0), *pose, lens
        )
        return replace(camera, size=ANY_SIZE)
    size = numbers([value("w"), value("h")], f"{name}'s size")
    fx = focal("x", size[0])
    fy = focal("y", size[1]) if table.keys() & {"fl_y", "camera_angle_y"} else fx
    centre = value("cx", size[0] / 2) - 0.5, value("cy", size[1] / 2) - 0.5
    return checked_camera(name, size, intrinsic_matrix(fx, fy, *centre), *pose, lens)
