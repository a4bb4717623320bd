"""Bends a regular grid to follow matched points, each cell staying as similar as possible.

Points are complex numbers, so that a similarity is a product (Liu et al. 2013, "Bundled camera
paths").
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solveh_banded

from ..arrays import Floats, Ints

_RIGIDITY = 0.15  # of a triangle's shape, against one match
_TOLERANCES = (np.inf, 4.0, 1.5)  # pixels: the scale of the robust loss in each round
_ANCHORING = 1e-4


def grid(size: tuple[int, int], cells: int) -> tuple[Floats, Ints]:
    """Vertices ((cells + 1)², 2) over a picture, row by row, and two triangles for each cell."""
    xs, ys = (np.linspace(-0.5, side - 0.5, cells + 1) for side in size)
    corner = np.arange((cells + 1) ** 2).reshape(cells + 1, -1)[:-1, :-1].reshape(-1, 1, 1)
    halves = np.array([[0, 1, cells + 1], [cells + 2, cells + 1, 1]])
    triangles = (corner + halves).reshape(-1, 3).astype(np.uint32)
    return np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2), triangles


def locate(pixels: Floats, size: tuple[int, int], cells: int) -> tuple[Ints, Floats]:
    """The triangle (N,) of the grid at each pixel (N, 2), and its corners' shares (N, 3)."""
    places = np.clip((pixels + 0.5) / size * cells, 0, cells - 1e-9)
    (column, row), (u, v) = places.astype(int).T, (places % 1).T
    lower = u + v > 1
    u, v = np.where(lower, 1 - u, u), np.where(lower, 1 - v, v)
    return 2 * (row * cells + column) + lower, np.column_stack([1 - u - v, u, v])


def bend(
    vertices: Floats, triangles: Ints, corners: Ints, shares: Floats, targets: Floats
) -> Floats:
    """The vertices z (V, 2) that minimise Σ ρ(Σₖ sharesₖ·z[cornersₖ] − target) + α·Σ |shape|².

    A triangle's shape is (z₁ − z₀) − k·(z₂ − z₀), with k such that it is 0 at `vertices`.
    """
    start, wanted = vertices @ (1, 1j), targets @ (1, 1j)
    a, b, c = start[triangles.T]
    # A triangle that has left the picture may have collapsed.
    ratios = (b - a + 1e-3) / (c - a + 1e-3j)
    shapes = np.column_stack([ratios - 1, np.ones_like(ratios), -ratios])
    shapes *= _RIGIDITY**0.5 / np.abs(ratios[:, None]) ** 0.5
    width = int(np.ptp(triangles, axis=1).max())
    stiffness = _banded(triangles, shapes, len(start), width)
    stiffness[-1] += _ANCHORING
    misses = wanted - (shares * start[corners]).sum(1)
    moves = np.zeros_like(start)
    for tolerance in _TOLERANCES:
        left = np.abs(misses - (shares * moves[corners]).sum(1))
        roots = 1 / (1 + (left / tolerance) ** 2)
        pulls = np.zeros_like(start)
        np.add.at(pulls, corners, shares * (roots**2 * misses)[:, None])
        matches = _banded(corners, shares * roots[:, None], len(start), width)
        moves = solveh_banded(stiffness + matches, pulls, check_finite=False)
    return vertices + np.column_stack([moves.real, moves.imag])


def _banded(corners: Ints, rows: NDArray, count: int, width: int) -> NDArray:
    """The upper bands of AᴴA, for rows (N, 3) of A in the columns `corners` (N, 3)."""
    i, j = np.broadcast_arrays(corners[:, :, None].astype(int), corners[:, None].astype(int))
    products, upper = rows.conj()[:, :, None] * rows[:, None], i <= j
    bands = np.zeros((width + 1, count), complex)
    np.add.at(bands.reshape(-1), ((width + i - j) * count + j)[upper], products[upper] + 0j)
    return bands
