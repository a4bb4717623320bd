"""Converts between quaternions and the channels of a rotation mode, continuously across keys."""

from collections.abc import Sequence
from math import pi, tau

import numpy as np
from mathutils import Quaternion

from ...core.arrays import Floats
from ...core.geometry import rotations

Channels = Sequence[float]
ChannelMap = tuple[
    Channels, Channels
]  # (sign, offset): sign · channels + offset is the same rotation


def property_name(mode: str) -> str:
    """The PoseBone property that holds the rotation in this mode."""
    names = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}
    return names.get(mode, "rotation_euler")


def to_quaternions(channels: Floats, mode: str) -> Floats:
    """(F, n) channels → (F, 4) unit quaternions. As in Blender, a zero quaternion or axis is the
    identity."""
    if mode == "QUATERNION":
        lengths = np.linalg.norm(channels, axis=1, keepdims=True)
        return np.where(lengths > 0, channels / (lengths + 1e-300), rotations.IDENTITY)
    if mode == "AXIS_ANGLE":
        axes = channels[:, 1:] / (np.linalg.norm(channels[:, 1:], axis=1, keepdims=True) + 1e-30)
        return rotations.from_vector(channels[:, :1] * axes)
    a, b, c = (rotations.from_vector(channels * np.eye(3)["XYZ".index(axis)]) for axis in mode)
    return rotations.multiply(c, rotations.multiply(b, a))


def to_series(quaternions: Floats, mode: str, reference: Channels) -> Floats:
    """(F, 4) → (F, n) channels, each closest to the previous, and the first to `reference`."""
    if mode == "QUATERNION":  # the common mode, vectorised
        dots = (quaternions * np.vstack([reference, quaternions[:-1]])).sum(1)
        return quaternions * np.cumprod(np.where(dots < 0, -1, 1))[:, None]
    series = [reference]
    for quaternion in quaternions.tolist():
        series.append(to_channels(quaternion, mode, series[-1]))
    return np.array(series[1:])


def to_channels(quaternion: Channels, mode: str, reference: Channels) -> Channels:
    """Of all representations of a rotation in this mode, the closest to `reference`."""
    channels = quaternion
    if mode == "AXIS_ANGLE":
        axis, angle = Quaternion(quaternion).to_axis_angle()
        has_axis = max(map(abs, quaternion[1:])) > 1e-6  # otherwise any axis will do
        channels = (angle, *axis) if has_axis else (0.0, *reference[1:])
    elif mode != "QUATERNION":
        channels = tuple(Quaternion(quaternion).to_euler(mode))
    return _apply_map(channels, closest_equivalent_map(channels, mode, reference))


def closest_equivalent_map(channels: Channels, mode: str, reference: Channels) -> ChannelMap:
    """The map that preserves the rotation and brings its channels closest to `reference`.

    Being affine, it also preserves rotations interpolated between keys that are all mapped.
    """
    if mode == "QUATERNION":
        return (_dot_sign(channels, reference),) * 4, (0, 0, 0, 0)
    if mode == "AXIS_ANGLE":
        sign = _dot_sign(channels[1:], reference[1:])
        return (sign,) * 4, (_nearest_multiple_of_tau(reference[0] - sign * channels[0]), 0, 0, 0)
    # Euler angles have a second branch: (a + π, π − b, c + π), b being about the middle axis.
    mirrored = [-1 if axis == mode[1] else 1 for axis in "XYZ"]
    options = []
    for signs, branch_offset in (([1, 1, 1], 0.0), (mirrored, pi)):
        differences = [
            n - (s * c + branch_offset) for n, s, c in zip(reference, signs, channels, strict=True)
        ]
        distance = sum(
            (difference - _nearest_multiple_of_tau(difference)) ** 2 for difference in differences
        )
        options.append(
            (
                distance,
                signs,
                [
                    branch_offset + _nearest_multiple_of_tau(difference)
                    for difference in differences
                ],
            )
        )
    return min(options)[1:]


def _apply_map(channels: Channels, channel_map: ChannelMap) -> Channels:
    return [
        sign * value + offset for value, sign, offset in zip(channels, *channel_map, strict=True)
    ]


def _dot_sign(a: Channels, b: Channels) -> int:
    return -1 if sum(x * y for x, y in zip(a, b, strict=True)) < 0 else 1


def _nearest_multiple_of_tau(angle: float) -> float:
    return tau * round(angle / tau)
