"""Rotations as the channels of a bone's rotation mode, without flips from key to key."""

from collections.abc import Sequence
from math import pi, tau

from mathutils import Euler, Quaternion

Channels = Sequence[float]
Respelling = tuple[Channels, Channels]  # sign · channels + shift is the same rotation


def property_name(mode: str) -> str:
    names = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}
    return names.get(mode, "rotation_euler")


def to_quaternion(channels: Channels, mode: str) -> Channels:
    """Not yet normalised, in the quaternion mode."""
    if mode == "QUATERNION":
        return channels if any(channels) else (1, 0, 0, 0)
    if mode == "AXIS_ANGLE":
        return tuple(Quaternion(channels[1:], channels[0]))
    return tuple(Euler(channels, mode).to_quaternion())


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
