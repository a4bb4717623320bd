"""Invertible temporal smoothing of a series of large arrays, in place. Needs numpy only.

The smoothed series x solves (I + λ·DᵀD)·x = y, with D the second difference in time. So y is a
five-tap filter of x, and undoing needs no stored data. Three arrays are in memory at a time.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arrays import Floats

FILTER_RADIUS = 2  # frames on each side that restoring a frame reads
_STIFFNESS, _REFERENCE_FPS = (
    0.5,
    40.0,
)  # λ for a strength of 1, and the rate at which it has that value
_MAX_STIFFNESS = 4.0  # largest λ: restoring multiplies rounding errors by up to 1 + 16·λ


class Series(Protocol):
    """Arrays of one shape, read and written by frame."""

    def __getitem__(self, frame: int, /) -> Floats: ...

    def __setitem__(self, frame: int, values: Floats, /) -> None: ...


def stiffness_for(fps: float, strength: float) -> float:
    """λ. It is lower at low frame rates, where most change between frames is real motion."""
    return min(_STIFFNESS * (strength * fps / _REFERENCE_FPS) ** 2, _MAX_STIFFNESS)


def _taps(frame: int, run: range, stiffness: float) -> Floats:
    """(5,): the frame's row of the matrix, from two frames before it to two after."""
    taps, second_difference = np.eye(5)[FILTER_RADIUS], np.array([1.0, -2.0, 1.0])
    for at in range(3):
        if frame - at >= run.start and frame - at + 2 < run.stop:
            taps[FILTER_RADIUS - at : FILTER_RADIUS - at + 3] += (
                stiffness * second_difference[at] * second_difference
            )
    return taps


def smooth_in_place(series: Series, run: range, stiffness: float) -> None:
    """Smooth the frames `run` in place, by banded Gaussian elimination and back substitution."""
    rows = np.zeros((len(run) + 2, 2))  # each eliminated row's two entries right of its 1
    older = newer = np.zeros(())
    for index, frame in enumerate(run):
        far, near, diagonal, right, beyond = _taps(frame, run, stiffness).tolist()
        near, diagonal = near - far * rows[index, 0], diagonal - far * rows[index, 1]
        diagonal, right = diagonal - near * rows[index + 1, 0], right - near * rows[index + 1, 1]
        rows[index + 2] = right / diagonal, beyond / diagonal
        older, newer = newer, (series[frame] - far * older - near * newer) / diagonal
        series[frame] = newer
    older = newer = np.zeros(())
    for frame, (near, far) in zip(run[::-1], rows[:1:-1].tolist(), strict=True):
        older, newer = newer, series[frame] - near * newer - far * older
        series[frame] = newer


def restore_in_place(series: Series, frames: Sequence[int], run: range, stiffness: float) -> None:
    """Restore these ascending frames of a smoothed run. Their neighbours must still be smoothed.

    The neighbours of a frame are those within `FILTER_RADIUS` of it.
    """
    neighbours: dict[int, Floats] = {}
    for frame in frames:
        near = [
            each for each in range(frame - FILTER_RADIUS, frame + FILTER_RADIUS + 1) if each in run
        ]
        neighbours = {
            each: neighbours[each] if each in neighbours else series[each].copy() for each in near
        }
        taps = _taps(frame, run, stiffness).tolist()
        centre = neighbours[frame]  # the taps sum to 1, and differences round less
        series[frame] = centre + sum(
            taps[each - frame + FILTER_RADIUS] * (neighbours[each] - centre) for each in near
        )
