"""Adapts a calibrated camera to footage that was scaled or rotated after calibration."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import RigtraceError
from ..geometry.camera import Camera

_ASPECT_TOLERANCE = 0.03  # relative difference up to which aspect ratios are equal
_MIN_UPRIGHT_COSINE = 0.7  # cosine of the largest roll of an upright camera
_QUARTER_TURN = np.array([[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
_ROTATION_NAMES = {1: "90° clockwise", 2: "180°", 3: "90° anticlockwise"}


def fit_camera_to_footage(
    camera: Camera,
    size: tuple[int, int],
    source: Path | None = None,
    quarter_turns: int | None = None,
) -> tuple[Camera, str | None]:
    """The camera for footage that was rotated, then scaled to fit `size` and centred.

    Also returns a note for the user if anything changed. `quarter_turns` are clockwise, and default
    to the likeliest rotation that the aspect ratios allow.
    """
    (width, height), name = size, source.name if source else "The footage"
    mismatch = (
        f"{width}×{height}, but {camera.name} was calibrated at {camera.size[0]}×{camera.size[1]}"
    )
    quarter_turns = (
        possible_quarter_turns(camera, size)[0] if quarter_turns is None else quarter_turns % 4
    )
    camera = rotated_camera(camera, quarter_turns)
    if not same_aspect_ratio(size, camera.size):
        raise RigtraceError(f"{source or name} is {mismatch}. Use footage that is not cropped.")
    changes = [f"rotated {_ROTATION_NAMES[quarter_turns]}"] if quarter_turns else []
    if size != camera.size:
        changes.append("scaled to fit and centred")
        camera = _scaled(camera, size)
    elif quarter_turns and (quarter_turns == 2 or width == height):
        return camera, f"{name} is taken as {changes[0]} against {camera.name}'s calibration."
    return camera, f"{name} is {mismatch}: taken as {', '.join(changes)}." if changes else None


def possible_quarter_turns(camera: Camera, size: tuple[int, int], recorded: int = 0) -> list[int]:
    """The clockwise quarter turns that the aspect ratios allow, the likeliest first.

    `recorded` is the video's rotation metadata, which the calibrating program may have ignored.
    """
    if same_aspect_ratio(size, camera.size):
        candidates = (
            [0, recorded]
            if recorded and same_aspect_ratio(size, rotated_camera(camera, recorded).size)
            else [0]
        )
    elif same_aspect_ratio(size, camera.size[::-1]):
        candidates = [recorded] if recorded % 2 else [1, 3]
    else:
        return [0]
    return sorted(
        candidates, key=lambda quarter_turns: not is_upright(rotated_camera(camera, quarter_turns))
    )


def is_upright(camera: Camera) -> bool:
    """Whether the world's Z axis points roughly up in the image."""
    right, down = camera.camera_from_world[:2, 2]
    return bool(-down > _MIN_UPRIGHT_COSINE * np.hypot(right, down))


def same_aspect_ratio(a: tuple[int, int], b: tuple[int, int]) -> bool:
    """Whether two (width, height) sizes have the same aspect ratio."""
    return abs(a[0] * b[1] / (a[1] * b[0]) - 1) <= _ASPECT_TOLERANCE


def rotated_camera(camera: Camera, quarter_turns: int) -> Camera:
    """The camera of a rotated image: each clockwise quarter turn maps (x, y) to (H − 1 − y, x)."""
    for _ in range(quarter_turns % 4):
        lens = camera.lens
        if lens.model == "brown" and len(lens.coefficients) > 2:
            k1, k2, p1, p2 = (*lens.coefficients, 0.0)[:4]  # (p2, p1) rotates as a vector
            lens = replace(lens, coefficients=(k1, k2, p2, -p1, *lens.coefficients[4:]))
        camera = replace(
            camera,
            size=camera.size[::-1],
            focal=camera.focal[::-1],
            centre=(camera.size[1] - 1 - camera.centre[1], camera.centre[0]),
            camera_from_world=_QUARTER_TURN @ camera.camera_from_world,
            lens=lens,
        )
    return camera


def _scaled(camera: Camera, size: tuple[int, int]) -> Camera:
    (width, height), (old_width, old_height) = size, camera.size
    scale = min(width / old_width, height / old_height)
    return replace(
        camera,
        size=size,
        focal=(camera.focal[0] * scale, camera.focal[1] * scale),
        centre=(
            (camera.centre[0] - (old_width - 1) / 2) * scale + (width - 1) / 2,
            (camera.centre[1] - (old_height - 1) / 2) * scale + (height - 1) / 2,
        ),
    )
