"""A Gaussian mixture of colours for each part of a body.

Colours are YCrCb, in which shading runs along one axis, so that diagonal covariances serve.
A mixture is (components, 7): a weight, three means and three variances.
"""

import numpy as np

from ...arrays import Floats, Image, Ints
from ...jit import kernel

COMPONENTS = 3
_ROUNDS = 4
_FEWEST, _MOST = 15, 250  # samples of a part
_LEAST_VARIANCE = (36.0, 9.0, 9.0)
_ANY_COLOUR = 2e-7  # a density, for what a mixture has never seen


@kernel
def _component(mixture: Floats, k: int, colour: Image) -> float:
    square, volume = 0.0, 248.05  # (2π)³
    for c in range(3):
        square += (colour[c] - mixture[k, 1 + c]) ** 2 / mixture[k, 4 + c]
        volume *= mixture[k, 4 + c]
    return mixture[k, 0] * np.exp(-square / 2) / volume**0.5 if square < 40 else 0.0


@kernel
def _fit(colours: Image, mixture: Floats) -> None:
    """Expectation-maximisation, from equal shares of colours (N, 3) in order of brightness."""
    sums, shares = np.empty((COMPONENTS, 7)), np.empty(COMPONENTS)
    for step in range(_ROUNDS):
        sums[:] = 0
        for n in range(len(colours)):
            total = 1e-30
            for k in range(COMPONENTS):
                shares[k] = (
                    _component(mixture, k, colours[n])
                    if step
                    else k == n * COMPONENTS // len(colours)
                )
                total += shares[k]
            for k in range(COMPONENTS):
                sums[k, 0] += shares[k] / total
                for c in range(3):
                    sums[k, 1 + c] += shares[k] / total * colours[n, c]
                    sums[k, 4 + c] += shares[k] / total * float(colours[n, c]) ** 2
        for k in range(COMPONENTS):
            mixture[k, 0] = sums[k, 0] / len(colours)
            for c in range(3):
                mean = mixture[k, 1 + c] = sums[k, 1 + c] / (sums[k, 0] + 1e-9)
                mixture[k, 4 + c] = (
                    abs(sums[k, 4 + c] / (sums[k, 0] + 1e-9) - mean**2) + _LEAST_VARIANCE[c]
                )


def unknown_mixtures(parts: int) -> Floats:
    """(parts, components, 7), all without weight."""
    return np.tile(np.array([0, 0, 0, 0, 1, 1, 1], np.float32), (parts, COMPONENTS, 1))


def update_mixtures(mixtures: Floats, colours: Image, parts: Ints) -> Floats:
    """The mixtures, each fitted to its part's share of colours (N, 3) if that is enough."""
    mixtures, order = mixtures.astype(float), np.lexsort((colours[:, 0], parts))
    starts = np.searchsorted(parts[order], np.arange(len(mixtures) + 1))
    for part in np.flatnonzero(np.diff(starts) >= _FEWEST):
        own = order[starts[part] : starts[part + 1]]
        _fit(colours[own[:: len(own) // _MOST + 1]], mixtures[part])
    return mixtures.astype(np.float32)


@kernel
def densities(mixtures: Floats, colours: Image, parts: Ints) -> Floats:
    """(N, S): the density of colours (N, 3) under the mixtures of `parts` (N, S); 0 for part -1."""
    out = np.zeros(parts.shape)
    seen_at, known = np.full(len(mixtures), -1), np.empty(len(mixtures))
    for n in range(len(colours)):
        for s in range(parts.shape[1]):
            part = parts[n, s]
            if part < 0:
                continue
            if seen_at[part] != n:
                seen_at[part], known[part] = n, _ANY_COLOUR
                for k in range(mixtures.shape[1]):
                    known[part] += _component(mixtures[part], k, colours[n])
            out[n, s] = known[part]
    return out
