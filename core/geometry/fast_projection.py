"""Compiled `Camera.project` and `Camera.rays`, for the work of every frame.

Blender's process uses the camera's own, and so need not load the compiler.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from numba.extending import register_jitable

from ..arrays import Floats
from ..jit import gil_kernel
from .camera import Camera
from .lenses import MODELS, NUDGE, UNDISTORT_STEPS, WIDEST_RADIUS

# Points (N, 3) or pixels (N, 2); a 3×4 or 3×3 matrix; fx, fy, cx, cy; the lens's coefficients.
_Mapping: TypeAlias = Callable[[Floats, Floats, tuple[float, ...], tuple[float, ...]], Floats]


def project(camera: Camera, points: Floats, matrix: Floats | None = None) -> Floats:
    """World points (..., 3) → pixels (..., 2).

    Or any points (..., n), if `matrix` (3, n + 1) takes them to the camera's frame.
    """
    matrix = camera.camera_from_world[:3] if matrix is None else matrix
    return _applied(_compiled(camera.lens.model)[0], camera, points, matrix)


def rays(camera: Camera, pixels: Floats) -> Floats:
    """Pixels (..., 2) → unit world directions (..., 3)."""
    return _applied(_compiled(camera.lens.model)[1], camera, pixels, camera.camera_from_world)


def _applied(mapping: _Mapping, camera: Camera, values: Floats, matrix: Floats) -> Floats:
    flat = np.ascontiguousarray(values, float).reshape(-1, values.shape[-1])
    pinhole = tuple(map(float, (*camera.focal, *camera.centre)))
    out = mapping(flat, np.array(matrix, float, order="C"), pinhole, camera.lens.padded)
    return out.reshape(*values.shape[:-1], out.shape[1])


@cache
def _compiled(model: str) -> tuple[_Mapping, _Mapping]:
    bend = register_jitable(MODELS[model])

    def to_pixels(
        points: Floats, matrix: Floats, pinhole: tuple[float, ...], lens: tuple[float, ...]
    ) -> Floats:
        (fx, fy, cx, cy), out = pinhole, np.empty((len(points), 2))
        for i in range(len(points)):
            x, y, z = matrix[0, -1], matrix[1, -1], matrix[2, -1]
            for c in range(points.shape[1]):
                along = points[i, c]
                x, y, z = (
                    x + matrix[0, c] * along,
                    y + matrix[1, c] * along,
                    z + matrix[2, c] * along,
                )
            x, y = bend(x / max(z, 1e-9), y / max(z, 1e-9), lens)
            out[i, 0], out[i, 1] = fx * x + cx, fy * y + cy
        return out

    def to_rays(
        pixels: Floats, turn: Floats, pinhole: tuple[float, ...], lens: tuple[float, ...]
    ) -> Floats:
        (fx, fy, cx, cy), out = pinhole, np.empty((len(pixels), 3))
        for i in range(len(pixels)):
            x, y = goal_x, goal_y = (pixels[i, 0] - cx) / fx, (pixels[i, 1] - cy) / fy
            for _ in range(UNDISTORT_STEPS):
                u, v = bend(x, y, lens)
                if not (goal_x - u) ** 2 + (goal_y - v) ** 2 > 1e-18:
                    break
                (a, c), (b, d) = bend(x + NUDGE, y, lens), bend(x, y + NUDGE, lens)
                a, b, c, d, u, v = a - u, b - u, c - v, d - v, goal_x - u, goal_y - v
                gain = NUDGE / max(a * d - b * c, 1e-6 * NUDGE**2)
                x = min(max(x + (d * u - b * v) * gain, -WIDEST_RADIUS), WIDEST_RADIUS)
                y = min(max(y + (a * v - c * u) * gain, -WIDEST_RADIUS), WIDEST_RADIUS)
            for r in range(3):
                out[i, r] = (x * turn[0, r] + y * turn[1, r] + turn[2, r]) / (
                    x * x + y * y + 1
                ) ** 0.5
        return out

    return gil_kernel(to_pixels), gil_kernel(to_rays)
