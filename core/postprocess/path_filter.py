"""Adaptive Whittaker smoother: removes noise from point paths, and keeps their sharp turns.

A path x minimises Σ wₜ·‖xₜ - yₜ‖² / σ² + Σ ‖Δ³x‖²ₜ / sₜ². The noise σ is estimated from the path,
and the local jerk s from the previous iterate (IRLS), so a kick is smoothed less than a pause.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from ..arrays import Floats

_NOISE_GAINS = {1: 2, 4: 70}  # by order: how much a difference multiplies white noise's variance


@dataclass(frozen=True)
class PathFilterOptions:
    """Tuning of the adaptive smoother."""

    iterations: int = 3  # of reweighting
    window_sigma: float = 2.0  # frames, of the Gaussian window for local variances
    min_jerk: float = 0.1  # times the noise sigma
    # variance from the fourth difference over the first's, above which all is noise
    glitch_ratio: float = 0.3
    max_glitch_variance: float = 1e4  # times the noise variance
    initial_stiffness: float = 0.3  # weight on jerk in the first estimate
    jerk_gain: float = 1.3  # compensates for an estimate having less jerk than the truth


_OPTIONS = PathFilterOptions()


def difference_bands(stiffness: Floats, order: int) -> Floats:
    """The lower bands (order + 1, F) of Dᵀ·stiffness·D, with D the difference of that order."""
    taps = np.diff(np.eye(order + 1), order)[:, 0]
    bands = np.zeros((order + 1, len(stiffness) + order))
    for i in range(order + 1):
        for j in range(i, order + 1):
            bands[j - i, i : i + len(stiffness)] += taps[i] * taps[j] * stiffness
    return bands


def _solve(paths: Floats, weights: Floats, stiffness: Floats) -> Floats:
    """(F, n) fit to `paths`, with `weights` (F,) on the data and `stiffness` (F - 3,) on jerk."""
    bands = difference_bands(stiffness, 3)
    bands[0] += weights
    return solveh_banded(bands, weights[:, None] * paths, lower=True)


def noise_sigma(paths: Floats) -> float:
    """The std of white noise in (F, n), from the fourth difference, where motion hardly shows."""
    squares = (np.diff(paths, 4, axis=0) ** 2).mean(1)
    return float(np.sqrt(np.median(squares) / _NOISE_GAINS[4])) + 1e-9


def _glitch_variance(paths: Floats) -> Floats:
    """(F,) variance of spikes, as when a limb snaps to a wrong fit and back.

    For noise, the first and fourth differences give the same variance estimate. A real impact is
    sharp too, but has a far larger first difference.
    """

    def variance(order: int) -> Floats:
        squares = (np.diff(paths, order, axis=0) ** 2).mean(1) / _NOISE_GAINS[order]
        padded = np.pad(squares, (order // 2, (order + 1) // 2), "edge")
        return gaussian_filter1d(padded, _OPTIONS.window_sigma)

    from_fourth, from_first = variance(4), variance(1)
    ratio = from_fourth / (_OPTIONS.glitch_ratio * from_first + 1e-30)
    return from_fourth * np.minimum(ratio, 1) ** 4


def smoothed(paths: Floats, weights: Floats, strength: float = 1.0) -> Floats:
    """The smoothed `paths` (F, n), whose columns share one noise and jerk estimate.

    `weights` (F,) is 1 for an ordinary frame, and more for one that is known to be right.
    """
    if len(paths) < 6 or strength <= 0:
        return paths
    sigma = strength * noise_sigma(paths)
    glitches = np.maximum(_glitch_variance(paths) * (strength / sigma) ** 2, 1)
    glitches = np.minimum(glitches, _OPTIONS.max_glitch_variance)
    weights = np.where(weights > 1, weights, weights / glitches)
    stiffness = np.full(len(paths) - 3, _OPTIONS.initial_stiffness * strength**2)
    estimate = _solve(paths, weights, stiffness)
    for _ in range(_OPTIONS.iterations):
        jerk_squared = (np.diff(estimate, 3, axis=0) ** 2).mean(1)
        local = gaussian_filter1d(jerk_squared, _OPTIONS.window_sigma)
        stiffness = sigma**2 / (_OPTIONS.jerk_gain**2 * local + (_OPTIONS.min_jerk * sigma) ** 2)
        estimate = _solve(paths, weights, stiffness)
    return estimate
