"""Unit quaternions (w, x, y, z), rotation vectors (radians) and matrices, over any leading axes."""

import numpy as np

from ..arrays import Floats

IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])


def _product_table() -> Floats:
    """T[i, j, k]: the k-th component of eᵢ·eⱼ. One contraction beats 28 small array operations."""
    table = np.zeros((4, 4, 4))
    for i in range(4):
        table[0, i, i] = table[i, 0, i] = 1
    for i, j, k in ((1, 2, 3), (2, 3, 1), (3, 1, 2)):
        table[i, i, 0], table[i, j, k], table[j, i, k] = -1, 1, -1
    return table


_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])
_TABLE = _product_table()
_PRODUCT = _TABLE.reshape(16, 4)
# R[r, c] is the r-th vector component of q·e_c·q*, a quadratic form in q.
_MATRIX = np.einsum("icm,mjr,j->ijrc", _TABLE, _TABLE, _CONJUGATE)[:, :, 1:, 1:].reshape(16, 9)


def _outer(a: Floats, b: Floats) -> Floats:
    products = a[..., :, None] * b[..., None, :]
    return products.reshape(*products.shape[:-2], 16)


def multiply(a: Floats, b: Floats) -> Floats:
    """a·b: the rotation b, then a."""
    return _outer(a, b) @ _PRODUCT


def inverse(q: Floats) -> Floats:
    return q * _CONJUGATE


def from_vector(vector: Floats) -> Floats:
    """The exponential map: rotation vectors (..., 3) → quaternions (..., 4)."""
    half = np.sqrt((vector * vector).sum(-1, keepdims=True)) / 2 + 1e-300
    return np.concatenate([np.cos(half), vector * (np.sin(half) / (2 * half))], axis=-1)


def to_vector(q: Floats) -> Floats:
    """The logarithm: quaternions (..., 4) → rotation vectors (..., 3) of at most π radians."""
    vector, w = q[..., 1:], q[..., :1]
    sine = np.sqrt((vector * vector).sum(-1, keepdims=True)) + 1e-300
    return vector * np.copysign(2 * np.arctan2(sine, np.abs(w)) / sine, w)


def between(a: Floats, b: Floats) -> Floats:
    """The rotation vector v with a·exp(v) = b."""
    return to_vector(multiply(inverse(a), b))


def to_matrix(q: Floats) -> Floats:
    """Quaternions (..., 4) → rotation matrices (..., 3, 3)."""
    return (_outer(q, q) @ _MATRIX).reshape(*q.shape[:-1], 3, 3)


def from_matrix(matrix: Floats) -> Floats:
    """The nearest rotation to (..., 3, 3), with w ≥ 0: it maximises trace(R(q)ᵀ·matrix)."""
    leading = matrix.shape[:-2]
    form = (matrix.reshape(*leading, 9) @ _MATRIX.T).reshape(*leading, 4, 4)
    q = np.linalg.eigh(form + np.swapaxes(form, -1, -2))[1][..., -1]
    return q * np.copysign(1.0, q[..., :1])


def cross_matrix(vector: Floats) -> Floats:
    """[v]× (..., 3, 3), so that [v]×·u = v × u."""
    return np.tensordot(vector, _TABLE[1:, 1:, 1:], axes=(-1, 0)).swapaxes(-1, -2)


def shortest_arc(start: Floats, end: Floats) -> Floats:
    """The smallest rotation that takes direction `start` (3,) to `end`."""
    start, end = start / np.linalg.norm(start), end / np.linalg.norm(end)
    q = np.append(1 + start @ end, np.cross(start, end))
    if q[0] < 1e-9:  # opposite: half a turn about any perpendicular
        q = np.append(0, np.cross(start, np.eye(3)[np.abs(start).argmin()]))
    return q / np.linalg.norm(q)


def to_swing_twist(q: Floats) -> Floats:
    """(x, y, z) with q = exp(x, 0, z)·exp(0, y, 0): a twist about Y, then a swing."""
    q = q * np.copysign(1.0, q[..., :1])
    # Copied: on a strided view numpy picks between two arctan2s, a last bit apart, by where in
    # memory the result happens to fall, and the same run would not repeat.
    w, x, y, z = np.moveaxis(q, -1, 0).copy()
    cosine, sine = np.hypot(w, y) + 1e-150, np.hypot(x, z) + 1e-150
    gain = 2 * np.arctan2(sine, cosine) / (sine * cosine)
    return np.stack([(x * w + z * y) * gain, 2 * np.arctan2(y, w), (z * w - x * y) * gain], axis=-1)


def from_swing_twist(angles: Floats) -> Floats:
    """The inverse of `to_swing_twist`: radians (..., 3) → quaternions (..., 4)."""
    swing = np.array([1.0, 0.0, 1.0])
    return multiply(from_vector(angles * swing), from_vector(angles * (1 - swing)))
