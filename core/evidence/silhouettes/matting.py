"""Moves a rough contour onto the picture's own edge."""

import numpy as np

from ...arrays import Floats, Image
from ...geometry.roi_camera import RoiCamera
from ...jit import kernel
from .contours import Contour

_REACH = 3  # pixels to either side
_CONTRAST = 20.0  # levels between actor and background at which an edge is half trusted


@kernel
def _sample(image: Image, x: float, y: float, channel: int) -> float:
    x, y = min(max(x, 0.0), image.shape[1] - 1.001), min(max(y, 0.0), image.shape[0] - 1.001)
    i, j = int(y), int(x)
    u, v = x - j, y - i
    top = (1 - u) * image[i, j, channel] + u * image[i, j + 1, channel]
    return (1 - v) * top + v * (
        (1 - u) * image[i + 1, j, channel] + u * image[i + 1, j + 1, channel]
    )


@kernel
def _edges(picture: Image, plate: Image, pixels: Floats, normals: Floats) -> tuple[Floats, Floats]:
    shifts, trust = np.zeros(len(pixels)), np.zeros(len(pixels))
    seen, behind = np.empty((2 * _REACH + 1, 3)), np.empty((2 * _REACH + 1, 3))
    for n in range(len(pixels)):
        for s in range(2 * _REACH + 1):
            x = pixels[n, 0] + (s - _REACH) * normals[n, 0]
            y = pixels[n, 1] + (s - _REACH) * normals[n, 1]
            for c in range(3):
                seen[s, c], behind[s, c] = _sample(picture, x, y, c), _sample(plate, x, y, c)
        shade = (seen[-1, 0] + seen[-1, 1] + seen[-1, 2] + 1) / (
            behind[-1, 0] + behind[-1, 1] + behind[-1, 2] + 1
        )
        covered, weakest, previous = 0.0, np.inf, 1.0
        for s in range(1, 2 * _REACH + 1):
            along = square = 0.0
            for c in range(3):
                contrast = seen[0, c] - shade * behind[s, c]
                along += contrast * (seen[s, c] - shade * behind[s, c])
                square += contrast * contrast
            share = along / (square + 1e-9)
            weakest = min(weakest, square)
            if share < 0.5 <= previous:
                covered = s - (0.5 - share) / (previous - share)
            previous = share
        if covered > 0:
            shifts[n], trust[n] = covered - _REACH, weakest / (weakest + _CONTRAST**2)
    return shifts, trust


def snap_to_edges(contour: Contour, picture: Image, plate: Image, roi: RoiCamera) -> Contour:
    """Each point goes to where the picture is half way from the actor's colour to the plate's.

    A threshold alone puts a blurred edge too far out, the more so the stronger the contrast.
    """
    shifts, trust = _edges(picture, plate, contour.pixels, contour.normals)
    pixels = contour.pixels + (shifts * trust**0.5)[:, None] * contour.normals
    return Contour(
        pixels,
        contour.normals,
        roi.planes(pixels, contour.normals),
        contour.weight * (0.2 + 0.8 * trust),
    )
