"""Blender's cameras ↔ the core's, so that both project a point to the same pixel.

With V the picture's extent along the sensor fit, in pixel widths, and a = fx/fy:
fx = lens·V/sensor;  cx + ½ = W/2 − shift_x·V;  cy + ½ = H/2 + shift_y·V/a.
"""

from typing import Any

import numpy as np
from mathutils import Matrix

from ...core.arrays import Floats
from ...core.errors import RigtraceError
from ...core.geometry.camera import Camera
from ...core.geometry.lenses import Lens

_FLIP_YZ = np.diag([1.0, -1.0, -1.0, 1.0])  # Blender's cameras look down −Z with Y up


def object_matrix(camera_from_world: Floats) -> Matrix:
    """A camera object's `matrix_world` from the core's (4, 4) extrinsics."""
    return Matrix(np.linalg.inv(camera_from_world) @ _FLIP_YZ)


def camera_from_world(matrix_world: Matrix) -> Floats:
    """The core's (4, 4) extrinsics from a camera object's `matrix_world`, ignoring scale."""
    location, rotation, _scale = matrix_world.decompose()
    return np.linalg.inv(np.array(Matrix.LocRotScale(location, rotation, None)) @ _FLIP_YZ)


def write_camera(view: Any, camera: Camera) -> None:
    """Make the view and its camera object project as `camera` does."""
    (width, height), (fx, fy), (cx, cy) = camera.size, camera.focal, camera.centre
    data = view.camera.data
    data.type, data.sensor_fit = "PERSP", "HORIZONTAL"
    data.lens = fx * data.sensor_width / width
    data.shift_x = (width / 2 - cx - 0.5) / width
    data.shift_y = (cy + 0.5 - height / 2) * (fx / fy) / width
    view.camera.matrix_world = object_matrix(camera.camera_from_world)
    view.size, view.pixel_aspect = camera.size, fx / fy
    view.lens_model = camera.lens.model.upper()
    view.distortion = (*camera.lens.coefficients, *[0.0] * 8)[:8]


def read_camera(view: Any) -> Camera:
    """The view's camera as it is in the scene now."""
    data, (width, height), aspect = view.camera.data, view.size, view.pixel_aspect
    if data.type != "PERSP":
        raise RigtraceError(
            f"Camera {view.camera.name} is not a perspective camera: set its Type to Perspective."
        )
    vertical_fit = data.sensor_fit == "VERTICAL" or (
        data.sensor_fit == "AUTO" and height * aspect > width
    )
    extent = height * aspect if vertical_fit else width
    sensor = data.sensor_height if data.sensor_fit == "VERTICAL" else data.sensor_width
    focal = data.lens * extent / sensor
    centre = (
        width / 2 - data.shift_x * extent - 0.5,
        height / 2 + data.shift_y * extent / aspect - 0.5,
    )
    coefficients = tuple(np.trim_zeros(np.array(view.distortion), "b").tolist())
    return Camera(
        view.camera.name,
        (width, height),
        (focal, focal / aspect),
        centre,
        camera_from_world(view.camera.matrix_world),
        Lens(view.lens_model.lower(), coefficients),
    )
