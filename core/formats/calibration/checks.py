"""From a file's numbers to a camera: the checks that every format shares."""

from typing import Any

import numpy as np

from ...arrays import Floats
from ...model import rotations
from ...model.camera import Camera
from ...model.lenses import Lens

_LARGEST_SIDE = 32768  # pixels
_LARGEST_NUMBER = 1e12
_MOST_COEFFICIENTS = {"brown": 8, "fisheye": 4}


def numbers(value: Any, what: str, *counts: int) -> Floats:
    """`value` as a flat array of finite numbers; with `counts`, of one of those lengths."""
    try:
        array = np.array(value, float).ravel()
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{what} is not made of numbers: {str(value)[:60]}") from None
    if not (np.abs(array) < _LARGEST_NUMBER).all():
        raise ValueError(f"{what} holds a number that is not finite")
    if counts and len(array) not in counts:
        raise ValueError(f"{what} has {len(array)} numbers, not {' or '.join(map(str, counts))}")
    return array


def checked_camera(
    name: str, size: Floats, matrix: Floats, rotation: Floats, translation: Floats, lens: Lens
) -> Camera:
    """`matrix` is OpenCV's K (3, 3); `rotation` (3, 3) and `translation` are camera_from_world."""
    width, height = (round(side) for side in size)
    if not (0 < width <= _LARGEST_SIDE and 0 < height <= _LARGEST_SIDE):
        raise ValueError(f"{name} has a size of {width}×{height} pixels")
    (fx, skew, cx), (below, fy, cy), last_row = matrix.tolist()
    if below or last_row != [0, 0, 1]:
        raise ValueError(f"{name}'s matrix is not [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]")
    if min(fx, fy) <= 0:
        raise ValueError(f"{name}'s focal length is not positive")
    if abs(skew) * height / fy > 2:  # a pixel at the picture's edge
        raise ValueError(f"{name} has a skew of {skew:g}; calibrate without skew")
    if np.abs(rotation @ rotation.T - np.eye(3)).max() > 0.01 or np.linalg.det(rotation) < 0:
        raise ValueError(f"{name}'s rotation is scaled, sheared or mirrored")
    most = _MOST_COEFFICIENTS[lens.model]
    if any(lens.coefficients[most:]):
        raise ValueError(f"{name} has more than the {most} distortions of a {lens.model} lens")
    camera_from_world = np.eye(4)
    camera_from_world[:3, :3] = rotations.to_matrix(rotations.from_matrix(rotation))
    camera_from_world[:3, 3] = translation
    lens = Lens(lens.model, lens.coefficients[:most])
    return Camera(name, (width, height), (fx, fy), (cx, cy), camera_from_world, lens)
