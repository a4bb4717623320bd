"""Gain compensation: matches the shots' exposures and white balances.

For each channel, minimises Σ w·(log c[s, n] + g[s] − a[n])² over each shot's log gain g and each
surface point's log colour a, with robust weights w. sRGB is close to a power law, so a gain on
linear light is also a gain on the encoded values.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints


@dataclass(frozen=True)
class ExposureOptions:
    darkest: float = 8.0  # levels beyond which a colour may be clipped
    brightest: float = 250.0
    scales: tuple[float, ...] = (1.0, 0.3, 0.15, 0.1, 0.1)  # of the Cauchy loss, by iteration
    view_prior: float = 1e-2  # ties a shot to its view's mean, over a mean shot's total weight
    unit_prior: float = 1e-4  # ties it to a gain of 1
    max_gain: float = 3.0


_OPTIONS = ExposureOptions()


def solve_gains(colours: Floats, weights: Floats, views: Ints) -> Floats:
    """(S, 3) from S shots' colours (S, N, 3) of N points, weights (S, N) and views (S,).

    The median view keeps its exposure, so one camera that is off does not tint the result.
    """
    colours = np.where(weights[..., None] > 0, colours, 0)
    unclipped = (colours.max(axis=2) < _OPTIONS.brightest) & (colours.max(2) > _OPTIONS.darkest)
    # Noise is even in levels, so the logarithm of a dark channel is less certain.
    base = (weights * unclipped)[..., None] * np.minimum(colours / 64, 1) ** 2
    logs = np.log(np.maximum(colours, 1)).astype(float)
    same_view = views[:, None] == views
    identity = np.eye(len(views))
    prior = _OPTIONS.view_prior * (identity - same_view / same_view.sum(axis=1))
    prior += _OPTIONS.unit_prior * identity
    gains, residuals = np.zeros((len(views), 3)), np.zeros_like(logs)
    for scale in _OPTIONS.scales:
        robust = 1 / (1 + (residuals**2).mean(axis=2) / scale**2)
        for channel in range(3):
            w, values = base[..., channel] * robust, logs[..., channel]
            shares = w / np.maximum(w.sum(axis=0), 1e-12)
            # With a eliminated.
            system = np.diag(w.sum(axis=1)) - shares @ w.T + prior * max(w.sum() / len(w), 1e-6)
            right = (w * ((shares * values).sum(axis=0) - values)).sum(axis=1)
            gains[:, channel] = np.linalg.solve(system, right)
            matched = values + gains[:, channel, None]
            residuals[..., channel] = matched - (shares * matched).sum(axis=0)
    seeing = base.any(axis=(1, 2))
    if seeing.any():
        by_view = [np.median(gains[seeing & (views == v)], axis=0) for v in set(views[seeing])]
        gains -= np.median(by_view, axis=0)
    return np.exp(gains).clip(1 / _OPTIONS.max_gain, _OPTIONS.max_gain)
