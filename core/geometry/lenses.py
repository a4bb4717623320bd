"""Lens models: maps between ideal and distorted normalised coordinates (on z = 1)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..arrays import Floats

UNDISTORT_STEPS = 8  # maximum Newton iterations
DIFFERENCE_STEP = 1e-6  # for the Jacobian by finite differences, in normalised coordinates
_DIFFERENCE_OFFSETS = DIFFERENCE_STEP * np.eye(2, 3, 1)
MAX_RADIUS = 6.0  # in normalised coordinates: about 80° off the axis

# From x, y and eight coefficients to x and y. Takes arrays, or scalars in `fast_projection`.
Model: TypeAlias = Callable[[Floats, Floats, Sequence[float]], tuple[Floats, Floats]]


def _brown(x: Floats, y: Floats, coefficients: Sequence[float]) -> tuple[Floats, Floats]:
    """OpenCV's model, with its rational terms: k1, k2, p1, p2, k3, k4, k5, k6."""
    k1, k2, p1, p2, k3, k4, k5, k6 = coefficients
    r2 = x * x + y * y
    gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
    if k4 or k5 or k6:
        gain = gain / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    # The tangential terms, gathered: 2·(p2·x + p1·y)·(x, y) + r²·(p2, p1).
    gain += 2 * p2 * x + 2 * p1 * y
    return x * gain + r2 * p2, y * gain + r2 * p1


def _fisheye(x: Floats, y: Floats, coefficients: Sequence[float]) -> tuple[Floats, Floats]:
    """OpenCV's fisheye: radius θ·(1 + k1·θ² + k2·θ⁴ + k3·θ⁶ + k4·θ⁸), θ off the axis."""
    k1, k2, k3, k4 = coefficients[:4]
    radius = np.sqrt(x * x + y * y) + 1e-12
    angle = np.arctan(radius)
    a2 = angle * angle
    gain = angle * (1 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4)))) / radius
    return x * gain, y * gain


MODELS: dict[str, Model] = {"brown": _brown, "fisheye": _fisheye}


@dataclass(frozen=True)
class Lens:
    """A distortion model and its coefficients."""

    model: str = "brown"  # a key of MODELS
    coefficients: tuple[float, ...] = ()  # in OpenCV's order; missing ones are zero

    @cached_property
    def padded(self) -> tuple[float, ...]:
        """All eight coefficients."""
        return (*map(float, self.coefficients), *(0.0,) * 8)[:8]

    def distort_xy(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """`distort` for separate arrays of x and y."""
        return MODELS[self.model](x, y, self.padded)

    def distort(self, ideal: Floats) -> Floats:
        """Ideal coordinates (..., 2) → distorted ones (..., 2)."""
        return np.stack(self.distort_xy(ideal[..., 0], ideal[..., 1]), axis=-1)

    def undistort(self, distorted: Floats) -> Floats:
        """The inverse of `distort`, by Newton's method."""
        target = np.array(np.reshape(distorted, (-1, 2)).T, float, order="C")
        ideal = target.copy()
        for _ in range(UNDISTORT_STEPS):
            (x, a, b), (y, c, d) = self.distort_xy(
                *(ideal[:, None] + _DIFFERENCE_OFFSETS[..., None])
            )
            residual_x, residual_y = target[0] - x, target[1] - y
            if not (residual_x * residual_x + residual_y * residual_y).max(initial=0) > 1e-18:
                break
            a, b, c, d = a - x, b - x, c - y, d - y
            gain = DIFFERENCE_STEP / np.maximum(a * d - b * c, 1e-6 * DIFFERENCE_STEP**2)
            ideal[0] += (d * residual_x - b * residual_y) * gain
            ideal[1] += (a * residual_y - c * residual_x) * gain
            ideal.clip(-MAX_RADIUS, MAX_RADIUS, out=ideal)
        return ideal.T.reshape(np.shape(distorted)).copy()

    @cached_property
    def valid_radius(self) -> float:
        """The ideal radius past which the polynomial folds back into the image."""
        radii = np.linspace(0, MAX_RADIUS, 601)
        distorted = self.distort(np.stack([radii, np.zeros_like(radii)], axis=-1))[:, 0]
        folds = np.flatnonzero(np.diff(distorted) <= 0)
        return float(radii[folds[0]] if len(folds) else radii[-1])
