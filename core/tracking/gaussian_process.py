"""The next pose, by third-order autoregression with a Gaussian process."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from ..arrays import Floats
from ..body.articulation import Articulation
from ..body.skeleton import Pose

_ORDER = 3
_USUAL = np.array([0.7, 0.0, 0.0])  # the mean function: most of the last step again
_LINEAR, _CURVED = 0.1, 0.1  # variances, with steps scaled to a mean square of 1
_LENGTH = 2.0
_NOISES = (0.003, 0.03, 0.3)  # variances, of which the likeliest is taken
_MOST_EXAMPLES = 250
_MOST_SPEED_UP = 1.2


def _covariance(a: Floats, b: Floats) -> Floats:
    return _LINEAR * a @ b.T + _CURVED * np.exp(-cdist(a, b, "sqeuclidean") / (2 * _LENGTH**2))


def _regress(inputs: Floats, outputs: Floats, queries: Floats) -> Floats:
    """The posterior mean at `queries` (M, 3), given `outputs` (N,) at `inputs` (N, 3)."""
    if not inputs.any():
        return queries @ _USUAL
    scale = np.sqrt(np.mean(inputs**2))
    inputs, misses = inputs / scale, (outputs - inputs @ _USUAL) / scale
    covariance, fits = _covariance(inputs, inputs), []
    for noise in _NOISES:
        factor = cho_factor(covariance + noise * np.eye(len(inputs)), check_finite=False)
        weights = cho_solve(factor, misses)
        fits.append((misses @ weights / 2 + np.log(factor[0].diagonal()).sum(), weights))
    weights = min(fits, key=lambda fit: fit[0])[1]
    return queries @ _USUAL + scale * _covariance(queries / scale, inputs) @ weights


def predict(articulation: Articulation, poses: Sequence[Pose]) -> Pose:
    """vₜ = f(vₜ₋₁, vₜ₋₂, vₜ₋₃), with one f learned from all the entries of the last steps."""
    steps = np.zeros((_ORDER + len(poses) - 1, len(articulation)))
    for row, pair in enumerate(pairwise(poses), _ORDER):
        steps[row] = articulation.difference(*pair)
    lags = np.stack([steps[_ORDER - 1 - k : len(steps) - k] for k in range(_ORDER)], axis=-1)
    inputs = lags[_ORDER:-1].reshape(-1, _ORDER)[-_MOST_EXAMPLES:]
    step = _regress(inputs, steps[2 * _ORDER :].ravel()[-_MOST_EXAMPLES:], lags[-1])
    fastest = _MOST_SPEED_UP * np.abs(lags[-1]).max(1, initial=0)
    return articulation.advance(poses[-1], np.clip(step, -fastest, fastest))
