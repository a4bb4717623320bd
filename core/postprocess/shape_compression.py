"""Compresses per-frame surfaces to weights on a few shapes, by blockwise PCA. Needs numpy only.

Offsets are (F, 3·V): a row for each frame. A `tolerance` bounds a row's root mean square over the
vertices, and `max_vertex_error` times it bounds each single vertex.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True)
class ShapeCompressionOptions:
    """Tuning of the shape compression."""

    # In tolerances. Flapping cloth is the costly case: 100 frames of a skirt, to 2 mm, need 14
    # shapes for the mean alone, and 29, 59 and 98 with this at 15, 5 and 1.
    max_vertex_error: float = 15.0
    max_weight: float = 8.0  # Blender's shape keys stop at 10, and smoothing may overshoot
    # tolerances that an existing shape must remove from some frame of a block
    min_gain: float = 0.1
    rcond: float = 1e-4  # of the largest eigenvalue, below which existing shapes are dependent
    # of the worst squared error, from which a vertex helps to choose a shape
    outlier_fraction: float = 0.5


_OPTIONS = ShapeCompressionOptions()


def fit_existing_shapes(offsets: Floats, shapes: Iterable[Floats], tolerance: float) -> Floats:
    """Least-squares weights (K, F) on existing shapes, given in batches of (k, 3·V).

    The fit is subtracted from `offsets` in place, so the residual is exact even if the shapes are
    not orthogonal.
    """
    weights = [np.empty((0, len(offsets)), np.float32)]
    min_coefficient = _OPTIONS.min_gain * _row_tolerance(offsets, tolerance)
    for batch in shapes:
        gram = (batch @ batch.T).astype(float)
        lengths = np.sqrt(gram.diagonal())[:, None] + 1e-30
        coefficients = np.linalg.pinv(gram / lengths / lengths.T, _OPTIONS.rcond) @ (
            batch @ offsets.T / lengths
        )
        coefficients *= np.abs(coefficients).max(1, keepdims=True) > min_coefficient
        weights.append(
            np.clip(coefficients / lengths, -_OPTIONS.max_weight, _OPTIONS.max_weight).astype(
                np.float32
            )
        )
        offsets -= weights[-1].T @ batch
    return np.concatenate(weights)


def fit_new_shapes(offsets: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Shapes (k, 3·V), and weights (k, F) within ±1, that bring `offsets` within the tolerance.

    The weights are a scaled orthonormal basis in time: first the principal components, for the mean
    error, then those of the outlier vertices. So F shapes are always enough.
    """
    basis, residuals = np.empty((0, len(offsets))), offsets
    while len(basis) < len(offsets):
        added = _principal_basis(residuals, tolerance)
        if not len(added):
            added = _outlier_basis(residuals, _OPTIONS.max_vertex_error * tolerance)
        if not len(added):
            break
        basis = np.linalg.qr(np.concatenate([basis, added]).T)[0].T
        residuals = _project_out(offsets, basis)
    basis = basis.astype(np.float32)
    peaks = np.abs(basis).max(1, keepdims=True)
    return (peaks * basis) @ offsets, basis / peaks


def _principal_basis(offsets: Floats, tolerance: float) -> Floats:
    """(k, F) fewest components that leave no frame's root mean square above the tolerance."""
    eigenvalues, basis = _temporal_pca(offsets)
    # [k, f]: the squared residual of frame f with k components.
    residuals = np.cumsum((eigenvalues[:, None] * basis**2)[::-1], axis=0)[::-1]
    return basis[: int((residuals.max(1) > _row_tolerance(offsets, tolerance) ** 2).sum())]


def _outlier_basis(offsets: Floats, bound: float) -> Floats:
    """(k, F) components that bring every vertex within `bound` in every frame."""
    count, basis = len(offsets), list[Floats]()
    outliers = offsets.reshape(count, -1, 3)[:, _max_squared_errors(offsets) > bound**2]
    while (
        len(basis) < count and (squares := _max_squared_errors(outliers)).max(initial=0) > bound**2
    ):
        worst = outliers[:, squares >= _OPTIONS.outlier_fraction * squares.max()]
        basis.append(_temporal_pca(worst.reshape(count, -1))[1][0])
        outliers = _project_out(outliers.reshape(count, -1), basis[-1][None]).reshape(
            outliers.shape
        )
    return np.reshape(basis, (-1, count))


def _temporal_pca(offsets: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues (F,) of the frames' Gram matrix, descending, and eigenvectors (F, F) as rows."""
    eigenvalues, basis = np.linalg.eigh((offsets @ offsets.T).astype(float))
    return eigenvalues[::-1], basis.T[::-1]


def _project_out(offsets: Floats, basis: Floats) -> Floats:
    basis = basis.astype(np.float32)
    return offsets - basis.T @ (basis @ offsets)


def _max_squared_errors(offsets: Floats) -> Floats:
    """(V,) each vertex's squared length in its worst frame."""
    squares = np.square(offsets).reshape(len(offsets), -1)
    return (squares[:, 0::3] + squares[:, 1::3] + squares[:, 2::3]).max(0)


def _row_tolerance(offsets: Floats, tolerance: float) -> float:
    return float(tolerance * np.sqrt(offsets.shape[1] / 3))
