"""Lens models: maps between ideal and distorted coordinates on the plane z = 1."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats

_UNDISTORT_STEPS = 8
_STEP = 1e-6
_NUDGES = _STEP * np.eye(3, 2, -1)
_WIDEST_RADIUS = 6.0  # about 80° off the axis


def _brown(points: Floats, coefficients: Floats) -> Floats:
    """OpenCV's model, with its rational terms: k1, k2, p1, p2, k3, k4, k5, k6."""
    k1, k2, p1, p2, k3, k4, k5, k6 = coefficients.tolist()
    x, y = points[..., 0], points[..., 1]
    r2 = x * x + y * y
    gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
    if k4 or k5 or k6:
        gain /= 1 + r2 * (k4 + r2 * (k5 + r2 * k6))
    # The tangential terms, gathered: 2·(p2·x + p1·y)·(x, y) + r²·(p2, p1).
    gain += points @ (2 * p2, 2 * p1)
    return points * gain[..., None] + r2[..., None] * (p2, p1)


def _fisheye(points: Floats, coefficients: Floats) -> Floats:
    """OpenCV's fisheye: radius θ·(1 + k1·θ² + k2·θ⁴ + k3·θ⁶ + k4·θ⁸), θ off the axis."""
    k1, k2, k3, k4 = coefficients[:4]
    radius = np.linalg.norm(points, axis=-1, keepdims=True) + 1e-12
    angle = np.arctan(radius)
    a2 = angle * angle
    return points * (angle * (1 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4)))) / radius)


MODELS: dict[str, Callable[[Floats, Floats], Floats]] = {"brown": _brown, "fisheye": _fisheye}


@dataclass(frozen=True)
class Lens:
    model: str = "brown"  # a key of MODELS
    coefficients: tuple[float, ...] = ()  # in OpenCV's order; missing ones are zero

    def distort(self, ideal: Floats) -> Floats:
        """(..., 2) → (..., 2)."""
        padded = np.zeros(8)
        padded[: len(self.coefficients)] = self.coefficients
        return MODELS[self.model](ideal, padded)

    def undistort(self, distorted: Floats) -> Floats:
        """The inverse of `distort`, by Newton's method."""
        ideal = np.array(distorted, float)
        for _ in range(_UNDISTORT_STEPS):
            nudged = self.distort(ideal[..., None, :] + _NUDGES)
            miss = distorted - nudged[..., 0, :]
            if not np.abs(miss).max(initial=0) > 1e-9:
                break
            slopes = (nudged[..., 1:, :] - nudged[..., :1, :]) / _STEP
            a, c, b, d = slopes[..., 0, 0], slopes[..., 0, 1], slopes[..., 1, 0], slopes[..., 1, 1]
            determinant = np.maximum(a * d - b * c, 1e-6)
            ideal[..., 0] += (d * miss[..., 0] - b * miss[..., 1]) / determinant
            ideal[..., 1] += (a * miss[..., 1] - c * miss[..., 0]) / determinant
            np.clip(ideal, -_WIDEST_RADIUS, _WIDEST_RADIUS, out=ideal)
        return ideal

    @cached_property
    def valid_radius(self) -> float:
        """The ideal radius past which the polynomial folds back into the picture."""
        radii = np.linspace(0, _WIDEST_RADIUS, 601)
        distorted = self.distort(np.stack([radii, np.zeros_like(radii)], axis=-1))[:, 0]
        folds = np.flatnonzero(np.diff(distorted) <= 0)
        return float(radii[folds[0]] if len(folds) else radii[-1])
