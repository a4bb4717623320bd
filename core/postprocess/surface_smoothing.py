"""Takes the flicker out of a series of large arrays in place, and can put it back exactly.

The steady series x solves (I + λ·DᵀD)·x = y, with D the second difference in time. So y is five
taps on x, and nothing need be kept to undo it. Three arrays are in memory at a time; numpy only.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arrays import Floats

REACH = 2  # frames on each side that putting one back depends on
_STIFFNESS, _AT_FPS = 0.5, 40.0  # λ for a strength of 1, and the rate at which it has that value
_STIFFEST = 4.0  # putting back multiplies rounding errors by up to 1 + 16·λ


class Series(Protocol):
    def __getitem__(self, frame: int, /) -> Floats: ...

    def __setitem__(self, frame: int, values: Floats, /) -> None: ...


def stiffness_for(fps: float, strength: float) -> float:
    """λ: less at low rates, where what changes from frame to frame is mostly real."""
    return min(_STIFFNESS * (strength * fps / _AT_FPS) ** 2, _STIFFEST)


def _taps(frame: int, run: range, stiffness: float) -> Floats:
    """(5,): the frame's row of the matrix, from two frames before it to two after."""
    taps, bend = np.eye(5)[REACH], np.array([1.0, -2.0, 1.0])
    for at in range(3):
        if frame - at >= run.start and frame - at + 2 < run.stop:
            taps[REACH - at : REACH - at + 3] += stiffness * bend[at] * bend
    return taps


def steady(series: Series, run: range, stiffness: float) -> None:
    """Gaussian elimination down the frames, then substitution back up."""
    rows = np.zeros((len(run) + 2, 2))  # each eliminated row's two entries right of its 1
    older = newer = np.zeros(())
    for at, frame in enumerate(run):
        far, near, own, right, beyond = _taps(frame, run, stiffness).tolist()
        near, own = near - far * rows[at, 0], own - far * rows[at, 1]
        own, right = own - near * rows[at + 1, 0], right - near * rows[at + 1, 1]
        rows[at + 2] = right / own, beyond / own
        older, newer = newer, (series[frame] - far * older - near * newer) / own
        series[frame] = newer
    older = newer = np.zeros(())
    for frame, (near, far) in zip(run[::-1], rows[:1:-1].tolist(), strict=True):
        older, newer = newer, series[frame] - near * newer - far * older
        series[frame] = newer


def unsteady(series: Series, frames: Sequence[int], run: range, stiffness: float) -> None:
    """Put back these rising frames of a run. Those within `REACH` must be as `steady` left them."""
    neighbours: dict[int, Floats] = {}
    for frame in frames:
        near = [each for each in range(frame - REACH, frame + REACH + 1) if each in run]
        neighbours = {
            each: neighbours[each] if each in neighbours else series[each].copy() for each in near
        }
        taps = _taps(frame, run, stiffness).tolist()
        own = neighbours[frame]  # the taps sum to 1, and differences round less
        series[frame] = own + sum(
            taps[each - frame + REACH] * (neighbours[each] - own) for each in near
        )
