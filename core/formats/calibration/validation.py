"""Validation and camera construction that all calibration formats share."""

import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from ...arrays import Floats
from ...geometry import rotations
from ...geometry.camera import Camera
from ...geometry.lenses import Lens
from .. import size_limits
from ..camera_names import natural_order

UNKNOWN_SIZE = (0, 0)  # the file gives none: it is the footage's
ANY_SIZE = (1, 0)  # no pixel units either: focal length in image widths, principal point centred
OPENCV_FROM_OPENGL = np.diag([1.0, -1.0, -1.0])
_MAX_MAGNITUDE = 1e12  # a larger number is treated as not finite
_MAX_COEFFICIENTS = {"brown": 8, "fisheye": 4}


def numbers(value: Any, what: str, *counts: int) -> Floats:
    """`value` as a flat array of finite numbers; with `counts`, of one of those lengths."""
    try:
        array = np.array(value.split() if isinstance(value, str) else value, float).ravel()
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{what} is not made of numbers: {str(value)[:60]}") from None
    if not (np.abs(array) < _MAX_MAGNITUDE).all():
        raise ValueError(f"{what} holds a number that is not finite")
    if counts and len(array) not in counts:
        raise ValueError(f"{what} has {len(array)} numbers, not {' or '.join(map(str, counts))}")
    return array


def quaternion_matrix(wxyz: Floats, what: str) -> Floats:
    """The rotation matrix (3, 3) of a unit quaternion. `what` names it in the error."""
    if abs((length := float(np.linalg.norm(wxyz))) - 1) > 0.01:
        raise ValueError(f"{what} is not a unit quaternion")
    return rotations.to_matrix(wxyz / length)


def intrinsic_matrix(fx: float, fy: float, cx: float, cy: float, skew: float = 0.0) -> Floats:
    """K (3, 3)."""
    return np.array([[fx, skew, cx], [0, fy, cy], [0, 0, 1]], float)


def camera_image_indices(pictures: Sequence[str]) -> dict[str, int]:
    """A reconstruction's camera names, each with the index of the picture that gives its pose.

    If each camera has a folder, the folder gives the name and its first picture the pose.
    """
    paths = [PurePosixPath(picture.replace("\\", "/")) for picture in pictures]
    by_folder = len({path.parent for path in paths}) > 1
    named: dict[str, int] = {}
    for index in sorted(range(len(paths)), key=lambda index: natural_order(pictures[index])):
        path = paths[index]
        stem = path.name if path.suffix[1:].isdecimal() else path.stem
        name = (by_folder and path.parent.name) or stem
        if named.setdefault(name, index) != index and not by_folder:
            raise ValueError(f"two pictures are named {name}")
    return named


def checked_camera(
    name: str,
    size: Floats | None,
    matrix: Floats,
    rotation: Floats,
    translation: Floats,
    lens: Lens,
) -> Camera:
    """A validated camera. Raises ValueError with the cause.

    `matrix` is OpenCV's K (3, 3); `rotation` (3, 3) and `translation` (3,) are camera_from_world.
    """
    if not name.strip() or re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", name):
        raise ValueError(f"a camera is named {name[:60]!r}")
    width, height = UNKNOWN_SIZE if size is None else (round(side) for side in size)
    if size is not None and not (0 < width <= size_limits.SIDE and 0 < height <= size_limits.SIDE):
        raise ValueError(
            f"{name} has a size of {width}×{height} pixels, "
            f"and the limit is {size_limits.SIDE:,} a side"
        )
    numbers([*matrix.flat, *translation, *lens.coefficients], name)
    (fx, skew, cx), (below, fy, cy), last_row = matrix.tolist()
    if np.abs(np.subtract([below, *last_row], [0, 0, 0, 1])).max() > 1e-6:
        raise ValueError(f"{name}'s matrix is not [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]")
    if min(fx, fy) < 1e-3:
        raise ValueError(f"{name}'s focal length is not positive")
    if abs(skew) * (height or 2 * cy) / fy > 2:  # a pixel at the picture's edge
        raise ValueError(f"{name} has a skew of {skew:g}; calibrate without skew")
    if np.abs(rotation @ rotation.T - np.eye(3)).max() > 0.01 or np.linalg.det(rotation) < 0:
        raise ValueError(f"{name}'s rotation is scaled, sheared or mirrored")
    max_count = _MAX_COEFFICIENTS[lens.model]
    if any(lens.coefficients[max_count:]):
        raise ValueError(f"{name} has more than the {max_count} distortions of a {lens.model} lens")
    camera_from_world = np.eye(4)
    camera_from_world[:3, :3] = rotations.to_matrix(rotations.from_matrix(rotation))
    camera_from_world[:3, 3] = translation
    lens = Lens(lens.model, lens.coefficients[:max_count])
    return Camera(name, (width, height), (fx, fy), (cx, cy), camera_from_world, lens)
