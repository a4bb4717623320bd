"""Colour mixtures for the cells of a mesh, as `colours` lays them out, and distances from them."""

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Bools, Floats, Image, Ints
from ...jit import kernel

FARTHEST = 1.0  # the paper's τ
_UNLIKE = 30.0  # the squared Mahalanobis distance that counts as τ
_NEAREST = 0.04  # so that a ratio of two small distances says little
_LEAST_SHARE = 0.05  # of a mixture; a smaller component is a few stray pixels
BLACK = np.array([0, 128, 128], np.float32)


def is_known(mixtures: Floats) -> Bools:
    return mixtures[:, :, 0].any(1)


def filled(mixtures: Floats, places: Floats) -> Floats:
    """Cells with no mixture take that of the nearest that has one; `places` (C, D) are theirs."""
    known = np.flatnonzero(is_known(mixtures))
    return mixtures[known[cKDTree(places[known]).query(places)[1]]] if len(known) else mixtures


def match_lighting(mixtures: Floats, colours: Image, cells: Ints) -> Floats:
    """The mixtures under the light of colours (N, 3), most of which belong to their cells (N,)."""
    usual = (mixtures[:, :, 0] * mixtures[:, :, 1]).sum(1)[cells]
    if not usual.any():
        return mixtures
    gain = float(np.median((colours[usual > 0, 0] + 4.0) / (usual[usual > 0] + 4.0)))
    lit = mixtures.copy()
    lit[:, :, 1:4] = BLACK + gain * (mixtures[:, :, 1:4] - BLACK)
    lit[:, :, 4:] *= max(gain, 1) ** 2
    return lit


@kernel
def _distances(mixtures: Floats, colours: Image, cells: Ints) -> Floats:
    out = np.empty(len(cells), np.float32)
    for n in range(len(cells)):
        least, mixture = _UNLIKE, mixtures[cells[n]]
        for k in range(len(mixture)):
            if mixture[k, 0] > _LEAST_SHARE:
                square = 0.0
                for c in range(3):
                    square += (colours[n, c] - mixture[k, 1 + c]) ** 2 / mixture[k, 4 + c]
                least = min(least, square)
        out[n] = _NEAREST + (FARTHEST - _NEAREST) * least / _UNLIKE
    return out


def distances(mixtures: Floats, colours: Image, cells: Ints) -> Floats:
    """ψ = min over k of (c − μₖ)ᵀΣₖ⁻¹(c − μₖ), scaled and capped at τ, for colours (..., 3) and
    their cells (...)."""
    flat = np.ascontiguousarray(colours).reshape(-1, 3), np.array(cells, np.int32).ravel()
    return _distances(mixtures, *flat).reshape(colours.shape[:-1])
