"""The Cauchy loss ρ(r) = log(1 + r²/c²), and its weights for IRLS.

Iteratively reweighted least squares (IRLS) minimises Σ ρ(r) by minimising Σ w·r² again and again,
with w = ∂ρ/∂(r²) = 1 / (c² + r²) taken at the last residuals. c is the robust scale.
"""

import numpy as np

from ..arrays import Floats


def cauchy_loss(squared_residuals: Floats) -> Floats:
    """log(1 + r²), for residuals that are already divided by the robust scale."""
    return np.log1p(squared_residuals)


def cauchy_weights(
    squared_residuals: Floats, weights: Floats | float = 1.0, scale: Floats | float = 1.0
) -> Floats:
    """The IRLS weights, weights / (scale² + r²). `scale` has the residuals' unit."""
    return weights / (scale**2 + squared_residuals)


def cauchy_weighted_rows(rows: Floats, residual_norms: Floats, scales: Floats) -> Floats:
    """√w·[J | r], for blocks of rows (N, M, K) and each block's ‖r‖ and robust scale (N,)."""
    return rows / np.hypot(scales, residual_norms)[:, None, None]
