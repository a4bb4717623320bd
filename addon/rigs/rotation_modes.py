"""Rotations as the channels of a bone's rotation mode, without flips from key to key."""

from collections.abc import Sequence
from math import pi, tau

import numpy as np
from mathutils import Quaternion

from ...core.arrays import Floats
from ...core.geometry import rotations

Channels = Sequence[float]
Respelling = tuple[Channels, Channels]  # sign · channels + shift is the same rotation


def property_name(mode: str) -> str:
    names = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}
    return names.get(mode, "rotation_euler")


def to_quaternions(channels: Floats, mode: str) -> Floats:
    """(F, n) → (F, 4) of unit length. As in Blender, a zero quaternion or axis turns nothing."""
    if mode == "QUATERNION":
        lengths = np.linalg.norm(channels, axis=1, keepdims=True)
        return np.where(lengths > 0, channels / (lengths + 1e-300), rotations.IDENTITY)
    if mode == "AXIS_ANGLE":
        axes = channels[:, 1:] / (np.linalg.norm(channels[:, 1:], axis=1, keepdims=True) + 1e-30)
        return rotations.from_vector(channels[:, :1] * axes)
    a, b, c = (rotations.from_vector(channels * np.eye(3)["XYZ".index(axis)]) for axis in mode)
    return rotations.multiply(c, rotations.multiply(b, a))


def to_series(quaternions: Floats, mode: str, near: Channels) -> Floats:
    """(F, 4) → (F, n) channels, each closest to the one before, and the first to `near`."""
    if mode == "QUATERNION":  # the usual mode, without a loop
        agreement = (quaternions * np.vstack([near, quaternions[:-1]])).sum(1)
        return quaternions * np.cumprod(np.where(agreement < 0, -1, 1))[:, None]
    series = [near]
    for quaternion in quaternions.tolist():
        series.append(to_channels(quaternion, mode, series[-1]))
    return np.array(series[1:])


def to_channels(quaternion: Channels, mode: str, near: Channels) -> Channels:
    """Of all the ways to write a rotation in this mode, the closest to `near`."""
    channels = quaternion
    if mode == "AXIS_ANGLE":
        axis, angle = Quaternion(quaternion).to_axis_angle()
        turns = max(map(abs, quaternion[1:])) > 1e-6  # otherwise any axis will do
        channels = (angle, *axis) if turns else (0.0, *near[1:])
    elif mode != "QUATERNION":
        channels = tuple(Quaternion(quaternion).to_euler(mode))
    return _respelled(channels, closest_respelling(channels, mode, near))


def closest_respelling(channels: Channels, mode: str, near: Channels) -> Respelling:
    """The change that keeps the rotation and brings its channels closest to `near`.

    Being affine, it also keeps every rotation interpolated between keys that all undergo it.
    """
    if mode == "QUATERNION":
        return (_side(channels, near),) * 4, (0, 0, 0, 0)
    if mode == "AXIS_ANGLE":
        sign = _side(channels[1:], near[1:])
        return (sign,) * 4, (_whole_turns(near[0] - sign * channels[0]), 0, 0, 0)
    # Euler angles have a second branch: (a + π, π − b, c + π), b being about the middle axis.
    mirrored = [-1 if axis == mode[1] else 1 for axis in "XYZ"]
    options = []
    for signs, half_turn in (([1, 1, 1], 0.0), (mirrored, pi)):
        gaps = [n - (s * c + half_turn) for n, s, c in zip(near, signs, channels, strict=True)]
        distance = sum((gap - _whole_turns(gap)) ** 2 for gap in gaps)
        options.append((distance, signs, [half_turn + _whole_turns(gap) for gap in gaps]))
    return min(options)[1:]


def _respelled(channels: Channels, respelling: Respelling) -> Channels:
    return [sign * value + shift for value, sign, shift in zip(channels, *respelling, strict=True)]


def _side(a: Channels, b: Channels) -> int:
    return -1 if sum(x * y for x, y in zip(a, b, strict=True)) < 0 else 1


def _whole_turns(angle: float) -> float:
    return tau * round(angle / tau)
