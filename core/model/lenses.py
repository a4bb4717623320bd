"""Lens models: maps between ideal and distorted coordinates on the plane z = 1."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats

_UNDISTORT_STEPS = 8
_WIDEST_RADIUS = 6.0  # about 80° off the axis


def _brown(points: Floats, coefficients: Floats) -> Floats:
    """OpenCV's model, with its rational terms: k1, k2, p1, p2, k3, k4, k5, k6."""
    k1, k2, p1, p2, k3, k4, k5, k6 = coefficients
    x, y = points[..., 0], points[..., 1]
    r2 = x * x + y * y
    gain = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    return np.stack(
        [
            x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
            y * gain + 2 * p2 * x * y + p1 * (r2 + 2 * y * y),
        ],
        axis=-1,
    )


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
        ideal, step = np.array(distorted, float), 1e-6
        for _ in range(_UNDISTORT_STEPS):
            here = self.distort(ideal)
            miss = distorted - here
            if not np.abs(miss).max(initial=0) > 1e-9:
                break
            a, c = np.moveaxis(self.distort(ideal + np.array([step, 0])) - here, -1, 0) / step
            b, d = np.moveaxis(self.distort(ideal + np.array([0, step])) - here, -1, 0) / step
            x, y = np.moveaxis(miss, -1, 0) / np.maximum(a * d - b * c, 1e-6)
            ideal += np.stack([d * x - b * y, a * y - c * x], axis=-1)
            np.clip(ideal, -_WIDEST_RADIUS, _WIDEST_RADIUS, out=ideal)
        return ideal

    @cached_property
    def valid_radius(self) -> float:
        """The ideal radius past which the polynomial folds back into the picture."""
        radii = np.linspace(0, _WIDEST_RADIUS, 601)
        distorted = self.distort(np.stack([radii, np.zeros_like(radii)], axis=-1))[:, 0]
        folds = np.flatnonzero(np.diff(distorted) <= 0)
        return float(radii[folds[0]] if len(folds) else radii[-1])
