"""Compiled versions of `Camera.project` and `Camera.rays`, for per-frame work.

Blender's process uses the `Camera` methods, so that it need not load numba.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from numba.extending import register_jitable

from ..arrays import Floats
from ..jit import gil_kernel
from .camera import Camera
from .lenses import DIFFERENCE_STEP, MAX_RADIUS, MODELS, UNDISTORT_STEPS

# Points (N, 3) or pixels (N, 2); a 3×4 or 3×3 matrix; fx, fy, cx, cy; the lens's coefficients.
_Mapping: TypeAlias = Callable[[Floats, Floats, tuple[float, ...], tuple[float, ...]], Floats]


def project(camera: Camera, points: Floats, matrix: Floats | None = None) -> Floats:
    """World points (..., 3) → pixels (..., 2).

    Or any points (..., n), if `matrix` (3, n + 1) takes them to the camera's frame.
    """
    matrix = camera.camera_from_world[:3] if matrix is None else matrix
    return _apply(_compiled(camera.lens.model)[0], camera, points, matrix)


def rays(camera: Camera, pixels: Floats) -> Floats:
    """Pixels (..., 2) → unit world directions (..., 3)."""
    return _apply(_compiled(camera.lens.model)[1], camera, pixels, camera.camera_from_world)


def _apply(mapping: _Mapping, camera: Camera, values: Floats, matrix: Floats) -> Floats:
    flat = np.ascontiguousarray(values, float).reshape(-1, values.shape[-1])
    intrinsics = tuple(map(float, (*camera.focal, *camera.centre)))
    out = mapping(flat, np.array(matrix, float, order="C"), intrinsics, camera.lens.padded)
    return out.reshape(*values.shape[:-1], out.shape[1])


@cache
def _compiled(model: str) -> tuple[_Mapping, _Mapping]:
    """The projection and back-projection kernels of a lens model."""
    distort = register_jitable(MODELS[model])

    def to_pixels(
        points: Floats, matrix: Floats, intrinsics: tuple[float, ...], lens: tuple[float, ...]
    ) -> Floats:
        (fx, fy, cx, cy), out = intrinsics, np.empty((len(points), 2))
        for i in range(len(points)):
            x, y, z = matrix[0, -1], matrix[1, -1], matrix[2, -1]
            for c in range(points.shape[1]):
                along = points[i, c]
                x, y, z = (
                    x + matrix[0, c] * along,
                    y + matrix[1, c] * along,
                    z + matrix[2, c] * along,
                )
            x, y = distort(x / max(z, 1e-9), y / max(z, 1e-9), lens)
            out[i, 0], out[i, 1] = fx * x + cx, fy * y + cy
        return out

    def to_rays(
        pixels: Floats, rotation: Floats, intrinsics: tuple[float, ...], lens: tuple[float, ...]
    ) -> Floats:
        (fx, fy, cx, cy), out = intrinsics, np.empty((len(pixels), 3))
        for i in range(len(pixels)):
            x, y = target_x, target_y = (pixels[i, 0] - cx) / fx, (pixels[i, 1] - cy) / fy
            for _ in range(UNDISTORT_STEPS):
                u, v = distort(x, y, lens)
                if not (target_x - u) ** 2 + (target_y - v) ** 2 > 1e-18:
                    break
                (a, c), (b, d) = (
                    distort(x + DIFFERENCE_STEP, y, lens),
                    distort(x, y + DIFFERENCE_STEP, lens),
                )
                a, b, c, d, u, v = a - u, b - u, c - v, d - v, target_x - u, target_y - v
                gain = DIFFERENCE_STEP / max(a * d - b * c, 1e-6 * DIFFERENCE_STEP**2)
                x = min(max(x + (d * u - b * v) * gain, -MAX_RADIUS), MAX_RADIUS)
                y = min(max(y + (a * v - c * u) * gain, -MAX_RADIUS), MAX_RADIUS)
            for r in range(3):
                out[i, r] = (x * rotation[0, r] + y * rotation[1, r] + rotation[2, r]) / (
                    x * x + y * y + 1
                ) ** 0.5
        return out

    return gil_kernel(to_pixels), gil_kernel(to_rays)
