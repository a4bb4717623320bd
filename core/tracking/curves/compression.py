"""Many surfaces as weights on few shapes, a block of frames at a time. Needs numpy only."""

from collections.abc import Iterable

import numpy as np

from ...arrays import Floats

LARGEST_WEIGHT = 8.0  # Blender stops at 10, and steadying may overshoot
_USEFUL = 0.1  # of the tolerance, that a known shape must take off some frame of a block


def fit_known(offsets: Floats, shapes: Iterable[Floats], tolerance: float) -> Floats:
    """Weights (K, F) on known shapes, given a few (k, n) at a time. What they explain is taken
    off `offsets` (F, n) in place, so the rest is exact even if the shapes are not orthogonal.

    `tolerance` is on the length of a row.
    """
    weights = [np.empty((0, len(offsets)), np.float32)]
    for some in shapes:
        gram = (some @ some.T).astype(float)
        lengths = np.sqrt(gram.diagonal())[:, None] + 1e-30
        own = np.linalg.pinv(gram / lengths / lengths.T, 1e-4) @ (some @ offsets.T / lengths)
        own *= np.abs(own).max(1, keepdims=True) > _USEFUL * tolerance
        weights.append(np.clip(own / lengths, -LARGEST_WEIGHT, LARGEST_WEIGHT).astype(np.float32))
        offsets -= weights[-1].T @ some
    return np.concatenate(weights)


def fit_new(offsets: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """The fewest principal shapes (k, n), and weights (k, F) within ±1, that leave no row of
    `offsets` (F, n) longer than `tolerance`."""
    gram = (offsets @ offsets.T).astype(float)
    energies, modes = (each[..., ::-1] for each in np.linalg.eigh(gram))
    left = np.cumsum((energies * modes**2)[:, ::-1], axis=1)[:, ::-1]  # [f, k]: with k shapes
    modes = modes[:, : int((left.max(0) > tolerance**2).sum())].T.astype(np.float32)
    peaks = np.abs(modes).max(1, keepdims=True)
    return (peaks * modes) @ offsets, modes / peaks
