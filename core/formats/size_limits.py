"""Limits on input size. Each is well above real use, and is checked before memory is allocated."""

from collections.abc import Sequence
from pathlib import Path

from ..errors import RigtraceError

CAMERAS = 2048  # per calibration
SIDE = 16384  # pixels of a picture's width or height
FRAMES = 2_000_000  # per video or picture sequence
VERTICES = 5_000_000  # per actor
CALIBRATION_BYTES = 16 << 20  # per file
RECONSTRUCTION_BYTES = 512 << 20  # COLMAP's list of images, which holds their 2D points too


def check(source: object, count: int, limit: int, noun: str) -> None:
    """Raise if `count` exceeds `limit`. `noun` is the plural for the message."""
    if count > limit:
        raise RigtraceError(f"{source}: it has more than the limit of {limit:,} {noun}.")


def check_size(source: Path, size: Sequence[int]) -> None:
    """Raise if a picture's width or height exceeds the limit."""
    if max(size) > SIDE:
        raise RigtraceError(
            f"{source}: {size[0]}×{size[1]} is past the limit of {SIDE:,} pixels a side."
        )
