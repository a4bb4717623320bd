"""Takes the noise out of points' paths, and leaves their sharp turns.

A path x minimises Σ trustₜ·‖xₜ - yₜ‖² / σ² + Σ ‖Δ³x‖²ₜ / sₜ². The noise σ is read off the path
itself, and the jerk s that is usual round each moment off the last estimate, so a kick is smoothed
less than a pause.
"""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from ..arrays import Floats

_ROUNDS = 3
_MOMENT = 2.0  # frames over which jerk counts as usual
_QUIETEST = 0.1  # of the noise: the least jerk that is ever expected
_GLITCH = 0.3  # roughness over speed, from which a movement is all noise
_WORST_GLITCH = 1e4  # times the variance of the noise
_FIRST_STIFFNESS = 0.3  # for the estimate that the rounds start from
_GAINS = {1: 2, 4: 70}  # by order: how much a difference multiplies white noise's variance
_BOLDNESS = 1.3  # an estimate has less jerk than the truth


def difference_bands(stiffness: Floats, order: int) -> Floats:
    """The lower bands (order + 1, F) of Dᵀ·stiffness·D, with D the difference of that order."""
    taps = np.diff(np.eye(order + 1), order)[:, 0]
    bands = np.zeros((order + 1, len(stiffness) + order))
    for i in range(order + 1):
        for j in range(i, order + 1):
            bands[j - i, i : i + len(stiffness)] += taps[i] * taps[j] * stiffness
    return bands


def _solve(paths: Floats, trust: Floats, stiffness: Floats) -> Floats:
    """(F, n) nearest to `paths`, with weights `trust` (F,) and `stiffness` (F - 3,) on the jerk."""
    bands = difference_bands(stiffness, 3)
    bands[0] += trust
    return solveh_banded(bands, trust[:, None] * paths, lower=True)


def noise_of(paths: Floats) -> float:
    """The deviation of white noise in (F, n): real motion hardly shows in a fourth difference."""
    return float(np.sqrt(np.median((np.diff(paths, 4, axis=0) ** 2).mean(1)) / _GAINS[4])) + 1e-9


def _glitches(paths: Floats) -> Floats:
    """(F,) the variance of jumps that go nowhere, as when a limb snaps to a wrong fit and back.

    For noise, the fourth difference and the first tell of the same variance. A real impact is
    sharp too, but comes with far more speed.
    """

    def variance(order: int) -> Floats:
        squares = (np.diff(paths, order, axis=0) ** 2).mean(1) / _GAINS[order]
        return gaussian_filter1d(np.pad(squares, (order // 2, (order + 1) // 2), "edge"), _MOMENT)

    rough, fast = variance(4), variance(1)
    return rough * np.minimum(rough / (_GLITCH * fast + 1e-30), 1) ** 4


def smoothed(paths: Floats, trust: Floats, strength: float = 1.0) -> Floats:
    """`paths` (F, n) move together; `trust` (F,) is 1 for an ordinary frame, and more for
    one that is known to be right."""
    if len(paths) < 6 or strength <= 0:
        return paths
    noise = strength * noise_of(paths)
    glitches = np.maximum(_glitches(paths) * (strength / noise) ** 2, 1)
    trust = np.where(trust > 1, trust, trust / np.minimum(glitches, _WORST_GLITCH))
    estimate = _solve(paths, trust, np.full(len(paths) - 3, _FIRST_STIFFNESS * strength**2))
    for _ in range(_ROUNDS):
        usual = gaussian_filter1d((np.diff(estimate, 3, axis=0) ** 2).mean(1), _MOMENT)
        estimate = _solve(
            paths, trust, noise**2 / (_BOLDNESS**2 * usual + (_QUIETEST * noise) ** 2)
        )
    return estimate
