"""The picture size of a camera whose calibration gives none."""

import math
from dataclasses import replace

from ...geometry.camera import Camera
from .validation import ANY_SIZE

_USUAL = ((640, 480), (1280, 720), (1280, 1024), (1920, 1080), (2560, 1440), (3840, 2160))
_PROXY_FACTORS = (1, 1.5, 2, 3, 4, 6, 8, 1 / 1.5, 1 / 2, 1 / 3, 1 / 4)
_OFF_CENTRE = 0.15  # the most that twice the principal point differs from the size


def with_size(camera: Camera, footage: tuple[int, int] | None) -> Camera:
    """The size that has the principal point near its middle.

    That is the footage's, or the footage's turned or scaled; without footage, a usual one.
    """
    if camera.size == ANY_SIZE:
        width, height = footage or _USUAL[3]
        focal = camera.focal[0] * width
        centre = (width - 1) / 2, (height - 1) / 2
        return replace(camera, size=(width, height), focal=(focal, focal), centre=centre)
    wide, high = (max(round(2 * side + 1), 1) for side in camera.centre)

    def misfit(size: tuple[int, int]) -> float:
        return max(abs(math.log(size[0] / wide)), abs(math.log(size[1] / high)))

    if footage and misfit(footage) < 1.5 * _OFF_CENTRE:
        return replace(camera, size=footage)
    sizes = list(_USUAL)
    if footage:
        sizes = [(math.ceil(footage[0] * f), math.ceil(footage[1] * f)) for f in _PROXY_FACTORS]
    best = min([*sizes, *((height, width) for width, height in sizes)], key=misfit)
    return replace(camera, size=best if misfit(best) < _OFF_CENTRE else footage or (wide, high))
