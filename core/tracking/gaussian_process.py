"""Motion model: predicts the next pose by third-order Gaussian process autoregression."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from ..arrays import Floats
from ..body.articulation import Articulation
from ..body.skeleton import Pose

_ORDER = 3  # past steps that the next one depends on
_MEAN_COEFFICIENTS = np.array([0.7, 0.0, 0.0])  # of the mean function: damped constant velocity


@dataclass(frozen=True)
class GaussianProcessOptions:
    """Hyperparameters, for steps scaled to a mean square of 1."""

    linear_variance: float = 0.1  # of the linear kernel
    rbf_variance: float = 0.1  # of the squared-exponential kernel
    length_scale: float = 2.0  # of the squared-exponential kernel
    noise_variances: tuple[float, ...] = (0.003, 0.03, 0.3)  # chosen by marginal likelihood
    max_examples: int = 250  # training pairs, the latest
    max_step_ratio: float = 1.2  # of each entry to its largest in the last `_ORDER` steps


_OPTIONS = GaussianProcessOptions()


def _covariance(a: Floats, b: Floats) -> Floats:
    return _OPTIONS.linear_variance * a @ b.T + _OPTIONS.rbf_variance * np.exp(
        -cdist(a, b, "sqeuclidean") / (2 * _OPTIONS.length_scale**2)
    )


def _posterior_mean(inputs: Floats, outputs: Floats, queries: Floats) -> Floats:
    """The posterior mean at `queries` (M, 3), given `outputs` (N,) at `inputs` (N, 3)."""
    if not inputs.any():
        return queries @ _MEAN_COEFFICIENTS
    scale = np.sqrt(np.mean(inputs**2))
    inputs, residuals = inputs / scale, (outputs - inputs @ _MEAN_COEFFICIENTS) / scale
    covariance, fits = _covariance(inputs, inputs), []
    for noise in _OPTIONS.noise_variances:
        factor = cho_factor(covariance + noise * np.eye(len(inputs)), check_finite=False)
        weights = cho_solve(factor, residuals)
        fits.append((residuals @ weights / 2 + np.log(factor[0].diagonal()).sum(), weights))
    weights = min(fits, key=lambda fit: fit[0])[1]
    return queries @ _MEAN_COEFFICIENTS + scale * _covariance(queries / scale, inputs) @ weights


def predict(articulation: Articulation, poses: Sequence[Pose]) -> Pose:
    """The pose after `poses`, which are oldest first, by the step vₜ = f(vₜ₋₁, vₜ₋₂, vₜ₋₃).

    One scalar function f is learned from all the entries of the past steps.
    """
    steps = np.zeros((_ORDER + len(poses) - 1, len(articulation)))
    for row, pair in enumerate(pairwise(poses), _ORDER):
        steps[row] = articulation.difference(*pair)
    lags = np.stack([steps[_ORDER - 1 - k : len(steps) - k] for k in range(_ORDER)], axis=-1)
    inputs = lags[_ORDER:-1].reshape(-1, _ORDER)[-_OPTIONS.max_examples :]
    step = _posterior_mean(inputs, steps[2 * _ORDER :].ravel()[-_OPTIONS.max_examples :], lags[-1])
    max_step = _OPTIONS.max_step_ratio * np.abs(lags[-1]).max(1, initial=0)
    return articulation.advance(poses[-1], np.clip(step, -max_step, max_step))
