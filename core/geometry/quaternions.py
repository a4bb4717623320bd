"""Scalar quaternion (w, x, y, z) operations for kernels. `rotations` has the array versions."""

import math
from typing import TypeAlias

from ..arrays import Floats
from ..jit import kernel

Quaternion: TypeAlias = tuple[float, float, float, float]
Vector: TypeAlias = tuple[float, float, float]


@kernel
def row(table: Floats, index: int) -> Quaternion:
    """One row of quaternions (N, 4), as a tuple."""
    return table[index, 0], table[index, 1], table[index, 2], table[index, 3]


@kernel
def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """a·b: the rotation b, then a."""
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@kernel
def from_vector(x: float, y: float, z: float) -> Quaternion:
    """The exponential map of a rotation vector, in radians."""
    half = math.sqrt(x * x + y * y + z * z) / 2 + 1e-300
    gain = math.sin(half) / (2 * half)
    return math.cos(half), gain * x, gain * y, gain * z


@kernel
def between(a: Quaternion, b: Quaternion) -> Vector:
    """The rotation vector v with a·exp(v) = b."""
    w, x, y, z = multiply((a[0], -a[1], -a[2], -a[3]), b)
    sine = math.sqrt(x * x + y * y + z * z) + 1e-300
    gain = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w)
    return gain * x, gain * y, gain * z


@kernel
def to_swing_twist(q: Quaternion) -> Vector:
    """(x, y, z) with q = exp(x, 0, z)·exp(0, y, 0): a twist about Y, then a swing."""
    w, x, y, z = q if q[0] >= 0 else (-q[0], -q[1], -q[2], -q[3])
    cosine, sine = math.sqrt(w * w + y * y) + 1e-150, math.sqrt(x * x + z * z) + 1e-150
    gain = 2 * math.atan2(sine, cosine) / (sine * cosine)
    return (x * w + z * y) * gain, 2 * math.atan2(y, w), (z * w - x * y) * gain
