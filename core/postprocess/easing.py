"""Eases the frames beside a correction towards it, so that the motion does not pop there."""

import numpy as np
from scipy.ndimage import median_filter

from ..arrays import Bools, Floats
from .blending import smoothstep_falloff

_STEP_JERK = np.array([1.0, -2.0, 1.0])  # the third difference of a unit step
_MEDIAN_WINDOW = 15  # frames over which the median jerk is taken
_STEP_THRESHOLD = 2.0  # times the median jerk, above which a step is a discontinuity


def true_runs(mask: Bools) -> list[tuple[int, int]]:
    """The (start, stop) of each run of consecutive true entries."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def ease_steps(channels: Floats, held: Bools, ease_frames: int) -> Floats:
    """`channels` (F, n), with each step at the border of the `held` (F,) frames eased out.

    A step is spread over `ease_frames` free frames. The two sides of a correction are treated
    separately: after tracking on from it, only one has a step.
    """
    borders = np.flatnonzero(held[:-1] != held[1:])
    if not len(borders) or len(channels) < 4:
        return channels
    steps = dict(zip(borders.tolist(), _estimate_steps(channels, borders), strict=True))
    eased = channels.copy()
    for start, stop in true_runs(~held):
        count = stop - start
        weights = smoothstep_falloff(np.arange(1, count + 1), min(ease_frames, count + 1))[:, None]
        before, after = steps.get(start - 1, 0), steps.get(stop - 1, 0)
        eased[start:stop] += weights[::-1] * after - weights * before
    return eased


def _estimate_steps(channels: Floats, borders: Floats) -> Floats:
    """(B, n) steps after the frames `borders`, by least squares on the jerk.

    Steps that are small against the local median jerk are shrunk towards zero.
    """
    jerk = np.diff(channels, 3, axis=0)
    design = np.zeros((len(jerk) + 4, len(borders)))
    design[borders + np.arange(3)[:, None], np.arange(len(borders))] = _STEP_JERK[:, None]
    design = design[2:-2]
    near = design.any(axis=1)
    steps = np.linalg.lstsq(design[near], jerk[near], rcond=1e-6)[0]
    rows = np.clip(borders - 1, 0, len(jerk) - 1)
    median_jerk = median_filter((jerk**2).sum(1), _MEDIAN_WINDOW)[rows]
    evidence = ((steps**2).sum(1) * (design**2).sum(0)) ** 2
    shrinkage = evidence / (evidence + (_STEP_THRESHOLD**2 * median_jerk) ** 2 + 1e-60)
    return steps * shrinkage[:, None]
