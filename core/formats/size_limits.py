"""The most that is read. Each is well above real use, and is checked before memory is spent."""

from collections.abc import Sequence
from pathlib import Path

from ..errors import RigtraceError

CAMERAS = 2048
SIDE = 16384  # pixels
FRAMES = 2_000_000
VERTICES = 5_000_000  # of an actor
CALIBRATION_BYTES = 16 << 20
RECONSTRUCTION_BYTES = 512 << 20  # COLMAP's list of images, which holds their 2D points too


def check(source: object, count: int, most: int, things: str) -> None:
    if count > most:
        raise RigtraceError(f"{source}: it has more than the limit of {most:,} {things}.")


def check_size(source: Path, size: Sequence[int]) -> None:
    if max(size) > SIDE:
        raise RigtraceError(
            f"{source}: {size[0]}×{size[1]} is past the limit of {SIDE:,} pixels a side."
        )
