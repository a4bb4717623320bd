"""Gaussian mixture models of colour, one per body part or mesh cell: fitting and evaluation.

Colours are YCrCb, in which shading runs along one axis, so that diagonal covariances suffice. A
mixture is (components, 7): a weight, three means and three variances.
"""

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Bools, Floats, Image, Ints
from ...jit import kernel

COMPONENTS = 3  # per mixture
BLACK = np.array([0, 128, 128], np.float32)  # in YCrCb

_EM_ITERATIONS = 4
_MIN_SAMPLES = 15  # a part with fewer keeps its mixture
_MAX_SAMPLES = 250  # a part with more is subsampled
_VARIANCE_FLOOR = (36.0, 9.0, 9.0)  # levels², added to the variances of Y, Cr and Cb
_OUTLIER_DENSITY = 2e-7  # uniform density, for colours that a mixture has never seen

MAX_COLOUR_DISTANCE = 1.0  # τ, the cap on the colour distance ψ
_MAX_MAHALANOBIS_SQ = 30.0  # the squared Mahalanobis distance that maps to τ
_MIN_DISTANCE = 0.04  # floor of ψ, so that a ratio of two small distances stays near 1
_MIN_COMPONENT_WEIGHT = 0.05  # ψ ignores smaller components, which are a few stray pixels


@kernel
def _component_density(mixture: Floats, k: int, colour: Image) -> float:
    mahalanobis_sq, normaliser = 0.0, 248.05  # (2π)³
    for c in range(3):
        mahalanobis_sq += (colour[c] - mixture[k, 1 + c]) ** 2 / mixture[k, 4 + c]
        normaliser *= mixture[k, 4 + c]
    return (
        mixture[k, 0] * np.exp(-mahalanobis_sq / 2) / normaliser**0.5
        if mahalanobis_sq < 40
        else 0.0
    )


@kernel
def _fit_em(colours: Image, mixture: Floats) -> None:
    """Expectation-maximisation, from an equal split of colours (N, 3) sorted by brightness."""
    sums, responsibilities = np.empty((COMPONENTS, 7)), np.empty(COMPONENTS)
    for step in range(_EM_ITERATIONS):
        sums[:] = 0
        for n in range(len(colours)):
            total = 1e-30
            for k in range(COMPONENTS):
                responsibilities[k] = (
                    _component_density(mixture, k, colours[n])
                    if step
                    else k == n * COMPONENTS // len(colours)
                )
                total += responsibilities[k]
            for k in range(COMPONENTS):
                sums[k, 0] += responsibilities[k] / total
                for c in range(3):
                    sums[k, 1 + c] += responsibilities[k] / total * colours[n, c]
                    sums[k, 4 + c] += responsibilities[k] / total * float(colours[n, c]) ** 2
        for k in range(COMPONENTS):
            mixture[k, 0] = sums[k, 0] / len(colours)
            for c in range(3):
                mean = mixture[k, 1 + c] = sums[k, 1 + c] / (sums[k, 0] + 1e-9)
                mixture[k, 4 + c] = (
                    abs(sums[k, 4 + c] / (sums[k, 0] + 1e-9) - mean**2) + _VARIANCE_FLOOR[c]
                )


def unknown_mixtures(parts: int) -> Floats:
    """(parts, components, 7) empty mixtures: all weights are 0."""
    return np.tile(np.array([0, 0, 0, 0, 1, 1, 1], np.float32), (parts, COMPONENTS, 1))


def update_mixtures(mixtures: Floats, colours: Image, parts: Ints) -> Floats:
    """The mixtures, each refitted to its colours (N, 3) by `parts` (N,), if it has enough."""
    mixtures, order = mixtures.astype(float), np.lexsort((colours[:, 0], parts))
    starts = np.searchsorted(parts[order], np.arange(len(mixtures) + 1))
    for part in np.flatnonzero(np.diff(starts) >= _MIN_SAMPLES):
        indices = order[starts[part] : starts[part + 1]]
        _fit_em(colours[indices[:: len(indices) // _MAX_SAMPLES + 1]], mixtures[part])
    return mixtures.astype(np.float32)


@kernel
def densities(mixtures: Floats, colours: Image, parts: Ints) -> Floats:
    """(N, S): the density of colours (N, 3) under the mixtures of `parts` (N, S); 0 for part -1."""
    out = np.zeros(parts.shape)
    cached_for, cached = np.full(len(mixtures), -1), np.empty(len(mixtures))
    for n in range(len(colours)):
        for s in range(parts.shape[1]):
            part = parts[n, s]
            if part < 0:
                continue
            if cached_for[part] != n:
                cached_for[part], cached[part] = n, _OUTLIER_DENSITY
                for k in range(mixtures.shape[1]):
                    cached[part] += _component_density(mixtures[part], k, colours[n])
            out[n, s] = cached[part]
    return out


def is_known(mixtures: Floats) -> Bools:
    """(C,): which of the mixtures (C, K, 7) have been fitted."""
    return mixtures[:, :, 0].any(1)


def fill_from_nearest(mixtures: Floats, positions: Floats) -> Floats:
    """The mixtures, each empty one replaced by the nearest fitted one by `positions` (C, D)."""
    known = np.flatnonzero(is_known(mixtures))
    return (
        mixtures[known[cKDTree(positions[known]).query(positions)[1]]] if len(known) else mixtures
    )


def match_lighting(mixtures: Floats, colours: Image, cells: Ints) -> Floats:
    """The mixtures scaled to the brightness of colours (N, 3), most of which fit `cells` (N,)."""
    mean_luma = (mixtures[:, :, 0] * mixtures[:, :, 1]).sum(1)[cells]
    if not mean_luma.any():
        return mixtures
    gain = float(np.median((colours[mean_luma > 0, 0] + 4.0) / (mean_luma[mean_luma > 0] + 4.0)))
    relit = mixtures.copy()
    relit[:, :, 1:4] = BLACK + gain * (mixtures[:, :, 1:4] - BLACK)
    relit[:, :, 4:] *= max(gain, 1) ** 2
    return relit


@kernel
def _distances(mixtures: Floats, colours: Image, cells: Ints) -> Floats:
    out = np.empty(len(cells), np.float32)
    for n in range(len(cells)):
        min_sq, mixture = _MAX_MAHALANOBIS_SQ, mixtures[cells[n]]
        for k in range(len(mixture)):
            if mixture[k, 0] > _MIN_COMPONENT_WEIGHT:
                mahalanobis_sq = 0.0
                for c in range(3):
                    mahalanobis_sq += (colours[n, c] - mixture[k, 1 + c]) ** 2 / mixture[k, 4 + c]
                min_sq = min(min_sq, mahalanobis_sq)
        out[n] = (
            _MIN_DISTANCE + (MAX_COLOUR_DISTANCE - _MIN_DISTANCE) * min_sq / _MAX_MAHALANOBIS_SQ
        )
    return out


def distances(mixtures: Floats, colours: Image, cells: Ints) -> Floats:
    """The distance ψ (...) of colours (..., 3) from the mixtures of their `cells` (...).

    ψ = min over k of (c − μₖ)ᵀΣₖ⁻¹(c − μₖ), scaled and capped at τ.
    """
    flat = np.ascontiguousarray(colours).reshape(-1, 3), np.array(cells, np.int32).ravel()
    return _distances(mixtures, *flat).reshape(colours.shape[:-1])
