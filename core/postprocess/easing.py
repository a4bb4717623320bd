"""Bends the frames beside a correction towards it, so that the motion does not pop there."""

import numpy as np
from scipy.ndimage import median_filter

from ..arrays import Bools, Floats
from .blending import fade

_STEP_JERK = np.array([1.0, -2.0, 1.0])  # the third difference of a unit step
_CONTEXT = 15  # frames whose jerk counts as usual
_SIGNIFICANT = 2.0  # times the usual jerk, from which a step is no part of the motion


def stretches(chosen: Bools) -> list[tuple[int, int]]:
    """The start and stop of each unbroken run of chosen entries."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def eased(channels: Floats, held: Bools, reach: int) -> Floats:
    """(F, n) with each step between a `held` (F,) frame and a free one spread over `reach` frames.

    The two sides of a correction are taken apart: after tracking on from it, only one is off.
    """
    borders = np.flatnonzero(held[:-1] != held[1:])
    if not len(borders) or len(channels) < 4:
        return channels
    steps = dict(zip(borders.tolist(), _steps(channels, borders), strict=True))
    bent = channels.copy()
    for start, stop in stretches(~held):
        count = stop - start
        shares = fade(np.arange(1, count + 1), min(reach, count + 1))[:, None]
        bent[start:stop] += shares[::-1] * steps.get(stop - 1, 0) - shares * steps.get(start - 1, 0)
    return bent


def _steps(channels: Floats, borders: Floats) -> Floats:
    """(B, n): the steps after the frames `borders` whose removal leaves the least jerk."""
    jerk = np.diff(channels, 3, axis=0)
    effects = np.zeros((len(jerk) + 4, len(borders)))
    effects[borders + np.arange(3)[:, None], np.arange(len(borders))] = _STEP_JERK[:, None]
    effects = effects[2:-2]
    near = effects.any(axis=1)
    steps = np.linalg.lstsq(effects[near], jerk[near], rcond=1e-6)[0]
    usual = median_filter((jerk**2).sum(1), _CONTEXT)[np.clip(borders - 1, 0, len(jerk) - 1)]
    evidence = ((steps**2).sum(1) * (effects**2).sum(0)) ** 2
    return steps * (evidence / (evidence + (_SIGNIFICANT**2 * usual) ** 2 + 1e-60))[:, None]
