"""Reads and writes F-curve keys in bulk."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from bpy.types import ID, FCurve, Keyframe

from ...core.arrays import Bools, Floats
from .. import compat
from .data_access import read_array, write_array

_FRAME_TOLERANCE = 0.01  # frames: Blender's own threshold for two keys on one frame
# Inserting keys one by one is faster than rewriting the curve up to this many keys, plus this
# fraction of the curve's keys.
_MAX_INSERTS = 8
_MAX_INSERT_FRACTION = 0.06


class Curves:
    """The F-curves of one data block's action. Do not keep it beyond one call."""

    def __init__(self, owner: ID) -> None:
        self._holder = compat.curve_holder(owner)

    def get(self, path: str, index: int) -> FCurve | None:
        return self._holder.fcurves.find(path, index=index)

    def ensure(self, path: str, index: int, group: str) -> FCurve:
        """The F-curve, created in `group` if it is missing."""
        return self.get(path, index) or compat.new_curve(self._holder, path, index, group)

    def remove(self, curve: FCurve) -> None:
        self._holder.fcurves.remove(curve)


def active_curves(owner: ID) -> dict[tuple[str, int], FCurve]:
    """The F-curves that have keys and are not muted, by data path and index."""
    return {
        (curve.data_path, curve.array_index): curve
        for curve in compat.curves(owner)
        if not (curve.is_empty or curve.mute or (curve.group and curve.group.mute))
    }


@cache
def enum_value(setting: str, item: str) -> int:
    """The integer value of a Keyframe enum item, as `foreach_get` gives it."""
    return Keyframe.bl_rna.properties[setting].enum_items[item].value


def key_points(curve: FCurve) -> Floats:
    """(K, 2): each key's frame and value."""
    return read_array(curve.keyframe_points, "co", 2)


def generated(curve: FCurve) -> Bools:
    """(K,) which keys have the type GENERATED, which marks the tracker's."""
    types = read_array(curve.keyframe_points, "type", dtype=np.int32)
    return types == enum_value("type", "GENERATED")


def key_times(curves: Sequence[FCurve]) -> Floats:
    """The sorted frames on which any of the curves has a key."""
    times = [key_points(curve)[:, 0] for curve in curves]
    return np.unique(np.concatenate([np.empty(0), *times]))


def on_frames(times: Floats, frames: Floats) -> Bools:
    """(K,) which of the key times fall on one of the ascending whole frames."""
    following = np.append(frames, np.inf)[np.searchsorted(frames, times - 0.5)]
    return np.abs(times - following) < _FRAME_TOLERANCE


def set_keys(curve: FCurve, frames: Floats, values: Floats, interpolation: str = "LINEAR") -> None:
    """Add or replace GENERATED keys on ascending whole frames. Other keys stay."""
    points = curve.keyframe_points
    settings = {"type": "GENERATED", "interpolation": interpolation}
    settings |= dict.fromkeys(("handle_left_type", "handle_right_type"), "AUTO_CLAMPED")
    if len(frames) <= _MAX_INSERTS + len(points) * _MAX_INSERT_FRACTION:
        for frame, value in zip(frames.tolist(), values.tolist(), strict=True):
            point = points.insert(frame, value, options={"FAST"})
            point.co = frame, value  # replacing adds a difference, which rounds
            for name, setting in settings.items():
                setattr(point, name, setting)
    else:
        times = key_points(curve)[:, 0]
        replaced = np.flatnonzero(on_frames(times, frames))
        slots = np.full(len(frames), -1)
        slots[np.searchsorted(frames, np.rint(times[replaced]))] = replaced
        added = int((slots < 0).sum())
        slots[slots < 0] = len(times) + np.arange(added)
        points.add(added)
        for name in ("co", "handle_left", "handle_right"):
            positions = read_array(points, name, 2)
            positions[slots] = np.column_stack([frames, values])
            write_array(points, name, positions)
        for name, setting in settings.items():
            column = read_array(points, name, dtype=np.int32)
            column[slots] = enum_value(name, setting)
            write_array(points, name, column, np.int32)
    curve.update()


def remap_values(curve: FCurve, start: float, sign: float, offset: float) -> None:
    """value → sign · value + offset for the keys from `start` on, handles included."""
    points = curve.keyframe_points
    chosen = key_points(curve)[:, 0] >= start
    for name in ("co", "handle_left", "handle_right"):
        positions = read_array(points, name, 2)
        positions[chosen, 1] = sign * positions[chosen, 1] + offset
        write_array(points, name, positions)
