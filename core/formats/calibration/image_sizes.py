"""Infers the image size of a camera whose calibration gives none."""

import math
from dataclasses import replace

from ...geometry.camera import Camera
from .validation import ANY_SIZE

_STANDARD_SIZES = ((640, 480), (1280, 720), (1280, 1024), (1920, 1080), (2560, 1440), (3840, 2160))
_PROXY_FACTORS = (1, 1.5, 2, 3, 4, 6, 8, 1 / 1.5, 1 / 2, 1 / 3, 1 / 4)
_MAX_SIZE_ERROR = 0.15  # largest |log ratio| of a side to twice the principal point


def with_size(camera: Camera, footage: tuple[int, int] | None) -> Camera:
    """The camera with a size that has the principal point near its centre.

    The candidates are the footage's size, also rotated or scaled, or else the standard sizes.
    """
    if camera.size == ANY_SIZE:
        width, height = footage or _STANDARD_SIZES[3]
        focal = camera.focal[0] * width
        centre = (width - 1) / 2, (height - 1) / 2
        return replace(camera, size=(width, height), focal=(focal, focal), centre=centre)
    implied_width, implied_height = (max(round(2 * side + 1), 1) for side in camera.centre)

    def size_error(size: tuple[int, int]) -> float:
        return max(abs(math.log(size[0] / implied_width)), abs(math.log(size[1] / implied_height)))

    if footage and size_error(footage) < 1.5 * _MAX_SIZE_ERROR:
        return replace(camera, size=footage)
    sizes = list(_STANDARD_SIZES)
    if footage:
        sizes = [(math.ceil(footage[0] * f), math.ceil(footage[1] * f)) for f in _PROXY_FACTORS]
    best = min([*sizes, *((height, width) for width, height in sizes)], key=size_error)
    return replace(
        camera,
        size=best
        if size_error(best) < _MAX_SIZE_ERROR
        else footage or (implied_width, implied_height),
    )
