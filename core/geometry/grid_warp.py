"""As-similar-as-possible warp of a regular grid to point matches.

Points are complex numbers, so that a similarity is a product (Liu et al. 2013, "Bundled camera
paths").
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solveh_banded

from ..arrays import Floats, Ints

_SHAPE_WEIGHT = 0.15  # α: of a triangle's shape term, relative to one match
_ROBUST_SCALES = (np.inf, 4.0, 1.5)  # pixels: the scale of the robust loss in each IRLS iteration
_DAMPING = 1e-4  # added to the diagonal, to keep the system positive definite


def grid(size: tuple[int, int], cells: int) -> tuple[Floats, Ints]:
    """Vertices ((cells + 1)², 2) over an image, row by row, and two triangles for each cell."""
    xs, ys = (np.linspace(-0.5, side - 0.5, cells + 1) for side in size)
    corner = np.arange((cells + 1) ** 2).reshape(cells + 1, -1)[:-1, :-1].reshape(-1, 1, 1)
    halves = np.array([[0, 1, cells + 1], [cells + 2, cells + 1, 1]])
    triangles = (corner + halves).reshape(-1, 3).astype(np.uint32)
    return np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2), triangles


def locate(pixels: Floats, size: tuple[int, int], cells: int) -> tuple[Ints, Floats]:
    """The grid triangle (N,) at each pixel (N, 2), and the barycentric coordinates (N, 3)."""
    positions = np.clip((pixels + 0.5) / size * cells, 0, cells - 1e-9)
    (column, row), (u, v) = positions.astype(int).T, (positions % 1).T
    lower = u + v > 1
    u, v = np.where(lower, 1 - u, u), np.where(lower, 1 - v, v)
    return 2 * (row * cells + column) + lower, np.column_stack([1 - u - v, u, v])


def deform_grid(
    vertices: Floats, triangles: Ints, corners: Ints, barycentric: Floats, targets: Floats
) -> Floats:
    """The vertices z (V, 2) that minimise Σ ρ(Σₖ bₖ·z[cornersₖ] − target) + α·Σ |shape|², by IRLS.

    Each match has `corners` (N, 3), barycentric coordinates b (N, 3) and `targets` (N, 2), in
    pixels. A triangle's shape is (z₁ − z₀) − k·(z₂ − z₀), with k such that it is 0 at `vertices`.
    """
    start, target_points = vertices @ (1, 1j), targets @ (1, 1j)
    a, b, c = start[triangles.T]
    # A triangle that has left the image may have collapsed.
    ratios = (b - a + 1e-3) / (c - a + 1e-3j)
    shapes = np.column_stack([ratios - 1, np.ones_like(ratios), -ratios])
    shapes *= _SHAPE_WEIGHT**0.5 / np.abs(ratios[:, None]) ** 0.5
    width = int(np.ptp(triangles, axis=1).max())
    stiffness = _banded(triangles, shapes, len(start), width)
    stiffness[-1] += _DAMPING
    residuals = target_points - (barycentric * start[corners]).sum(1)
    displacements = np.zeros_like(start)
    for robust_scale in _ROBUST_SCALES:
        errors = np.abs(residuals - (barycentric * displacements[corners]).sum(1))
        sqrt_weights = 1 / (1 + (errors / robust_scale) ** 2)
        rhs = np.zeros_like(start)
        np.add.at(rhs, corners, barycentric * (sqrt_weights**2 * residuals)[:, None])
        matches = _banded(corners, barycentric * sqrt_weights[:, None], len(start), width)
        displacements = solveh_banded(stiffness + matches, rhs, check_finite=False)
    return vertices + np.column_stack([displacements.real, displacements.imag])


def _banded(corners: Ints, rows: NDArray, count: int, width: int) -> NDArray:
    """The upper bands of AᴴA, for rows (N, 3) of A in the columns `corners` (N, 3)."""
    i, j = np.broadcast_arrays(corners[:, :, None].astype(int), corners[:, None].astype(int))
    products, upper = rows.conj()[:, :, None] * rows[:, None], i <= j
    bands = np.zeros((width + 1, count), complex)
    np.add.at(bands.reshape(-1), ((width + i - j) * count + j)[upper], products[upper] + 0j)
    return bands
