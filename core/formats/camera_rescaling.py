"""A calibrated camera in the pixels of footage that was scaled or rotated afterwards."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import RigtraceError
from ..geometry.camera import Camera

_ASPECT_TOLERANCE = 0.03
_UPRIGHT = 0.7  # the cosine of the most that an upright picture is rolled
_QUARTER_TURN = np.array([[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
_TURN_NAMES = {1: "90° clockwise", 2: "180°", 3: "90° anticlockwise"}


def fit_camera_to_footage(
    camera: Camera, size: tuple[int, int], source: Path | None = None, turns: int | None = None
) -> tuple[Camera, str | None]:
    """For footage that was turned, then scaled to fit `size` and centred. Also gives a note.

    `turns` are clockwise quarter turns; by default, the first of `possible_turns`.
    """
    (width, height), name = size, source.name if source else "The footage"
    mismatch = (
        f"{width}×{height}, but {camera.name} was calibrated at {camera.size[0]}×{camera.size[1]}"
    )
    turns = possible_turns(camera, size)[0] if turns is None else turns % 4
    camera = turned(camera, turns)
    if not same_shape(size, camera.size):
        raise RigtraceError(f"{source or name} is {mismatch}. Use footage that is not cropped.")
    changes = [f"rotated {_TURN_NAMES[turns]}"] if turns else []
    if size != camera.size:
        changes.append("scaled to fit and centred")
        camera = _scaled(camera, size)
    elif turns and (turns == 2 or width == height):
        return camera, f"{name} is taken as {changes[0]} against {camera.name}'s calibration."
    return camera, f"{name} is {mismatch}: taken as {', '.join(changes)}." if changes else None


def possible_turns(camera: Camera, size: tuple[int, int], recorded: int = 0) -> list[int]:
    """The turns that the shapes leave open, the likeliest first.

    `recorded` is the video's own rotation, which the calibrating program may have ignored.
    """
    if same_shape(size, camera.size):
        open_turns = (
            [0, recorded] if recorded and same_shape(size, turned(camera, recorded).size) else [0]
        )
    elif same_shape(size, camera.size[::-1]):
        open_turns = [recorded] if recorded % 2 else [1, 3]
    else:
        return [0]
    return sorted(open_turns, key=lambda turns: not is_upright(turned(camera, turns)))


def is_upright(camera: Camera) -> bool:
    right, down = camera.camera_from_world[:2, 2]
    return bool(-down > _UPRIGHT * np.hypot(right, down))


def same_shape(a: tuple[int, int], b: tuple[int, int]) -> bool:
    return abs(a[0] * b[1] / (a[1] * b[0]) - 1) <= _ASPECT_TOLERANCE


def turned(camera: Camera, turns: int) -> Camera:
    """Each clockwise quarter turn takes the pixel (x, y) to (H − 1 − y, x)."""
    for _ in range(turns % 4):
        lens = camera.lens
        if lens.model == "brown" and len(lens.coefficients) > 2:
            k1, k2, p1, p2 = (*lens.coefficients, 0.0)[:4]  # (p2, p1) turns as a vector does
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
