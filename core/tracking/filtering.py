"""Takes the noise out of points' paths, and leaves their sharp turns.

A path x minimises Σ trustₜ·‖xₜ - yₜ‖² / σ² + Σ ‖Δ³x‖²ₜ / sₜ². The noise σ is read off the path itself,
and the jerk s that is usual round each moment off the last estimate, so a kick is smoothed less than
a pause.
"""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from ..arrays import Floats

_JERK = np.array([-1.0, 3.0, -3.0, 1.0])
_ROUNDS = 3
_MOMENT = 2.0  # frames over which jerk counts as usual
_QUIETEST = 0.1  # of the noise: the least jerk that is ever expected
_BOLDNESS = 1.3  # an estimate has less jerk than the truth


def _solve(paths: Floats, trust: Floats, stiffness: Floats) -> Floats:
    """(F, n) nearest to `paths`, with weights `trust` (F,) and `stiffness` (F - 3,) on the jerk."""
    bands = np.zeros((4, len(paths)))
    bands[0] = trust
    for i in range(4):
        for j in range(i, 4):
            bands[j - i, i : i + len(stiffness)] += _JERK[i] * _JERK[j] * stiffness
    return solveh_banded(bands, trust[:, None] * paths, lower=True)


def noise_of(paths: Floats) -> float:
    """The deviation of white noise in (F, n): real motion hardly shows in a fourth difference."""
    return float(np.sqrt(np.median((np.diff(paths, 4, axis=0) ** 2).mean(1)) / 70)) + 1e-9


def smoothed(paths: Floats, trust: Floats, strength: float = 1.0) -> Floats:
    """`paths` (F, n) are coordinates that move together; `trust` (F,) is 1 for an ordinary frame."""
    if len(paths) < 6 or strength <= 0:
        return paths
    noise = strength * noise_of(paths)
    estimate = _solve(paths, trust, np.full(len(paths) - 3, 0.3 * strength**2))
    for _ in range(_ROUNDS):
        usual = gaussian_filter1d((np.diff(estimate, 3, axis=0) ** 2).mean(1), _MOMENT)
        estimate = _solve(
            paths, trust, noise**2 / (_BOLDNESS**2 * usual + (_QUIETEST * noise) ** 2)
        )
    return estimate
