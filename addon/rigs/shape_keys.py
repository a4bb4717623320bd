"""Captured surfaces as one shape key a frame, each keyed to rise and fall around its frame.

A shape key cannot hold properties, so two things mark it as ours, and either is enough: its entry
in a register on the mesh's Key block, and its F-curve's group. The curve survives renaming the
shape key; the register survives losing the action.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import FCurve, Key, Object
from bpy.utils import escape_identifier

from ...core.arrays import Floats
from ...core.errors import RigtraceError
from .. import compat
from .data_access import read_array, write_array
from .fcurves import Curves, key_points, set_keys

_REGISTER = "rigtrace_surfaces"
_VERSION = 1
_GROUP = "Rigtrace surface"
COMPACT_GROUP = "Rigtrace compact surface"


@dataclass(frozen=True)
class _Shape:
    name: str
    frame: int
    keyed: bool


def captured_names(keys: Key) -> set[str]:
    return {shape.name for shape in _shapes(keys)} | set(compact_curves(keys))


def frame_names(keys: Key | None) -> dict[int, str]:
    """By frame, the shape keys that hold one frame each, and play."""
    return {shape.frame: shape.name for shape in _shapes(keys) if shape.keyed} if keys else {}


def compact_curves(keys: Key | None) -> dict[str, FCurve | None]:
    """The shape keys of the compact set, oldest first, and their weights' curves."""
    if keys is None:
        return {}
    registered = set(keys.get(_REGISTER, {}).get("compact", ()))
    return {
        name: curve
        for name, curve in _weight_curves(keys).items()
        if name in registered or (curve and curve.group and curve.group.name == COMPACT_GROUP)
    }


def register_of(keys: Key, added_basis: bool = False) -> Any:
    if _REGISTER not in keys:
        keys[_REGISTER] = {"version": _VERSION, "added_basis": added_basis}
        keys[_REGISTER]["frames"], keys[_REGISTER]["compact"] = {}, {}
    return keys[_REGISTER]


def write_shapes(
    obj: Object, shapes: Iterable[tuple[int, Floats]], blends: Callable[[int, int], bool]
) -> None:
    """Store pairs of a frame and its offsets, (C, 3) in the mesh's space.

    `blends(a, b)` says whether the shapes of two frames with none between fade into each other
    across the gap. Otherwise, and at both ends, a shape fades out within one frame.
    """
    own_mesh(obj)
    bare = obj.data.shape_keys is None
    if bare:
        obj.shape_key_add(name="Basis", from_mix=False)
    keys = obj.data.shape_keys
    known = _shapes(keys)
    register_of(keys, bare)["frames"] = {shape.name: shape.frame for shape in known}
    for shape in known:
        if not shape.keyed:  # its action is gone, so it would stay on through every frame
            keys.key_blocks[shape.name].value = 0
    names = {shape.frame: shape.name for shape in known}
    basis = read_array(keys.reference_key.points, "co", 3)
    written = []
    for frame, offsets in shapes:
        written.append(frame)
        if frame in names:
            block = keys.key_blocks[names[frame]]
        else:
            block = obj.shape_key_add(name=f"Rigtrace {frame:04d}", from_mix=False)
            block.value = 0
            names[frame] = block.name
        keys[_REGISTER]["frames"][block.name] = int(frame)
        write_array(block.points, "co", basis + offsets)
    _key_weights(keys, names, written, blends)
    obj.data.update_tag()


def clear_shapes(obj: Object, frames: set[int]) -> None:
    """The shapes on either side go on fading out as they did, so no other frame changes."""
    keys = obj.data.shape_keys
    if keys:
        remove_shapes(obj, [shape.name for shape in _shapes(keys) if shape.frame in frames])


def remove_shapes(obj: Object, names: list[str]) -> None:
    if not names:
        return
    own_mesh(obj)
    keys = obj.data.shape_keys
    curves = Curves(keys)
    register = register_of(keys)
    active = obj.active_shape_key.name if obj.active_shape_key else ""
    for name in names:
        block = keys.key_blocks[name]
        if curve := curves.get(block.path_from_id("value"), 0):
            curves.remove(curve)
        for kind in ("frames", "compact"):
            register[kind].pop(name, None)
        obj.shape_key_remove(block)
    obj.active_shape_key_index = max(keys.key_blocks.find(active), 0)
    if len(keys.key_blocks) == 1 and register["added_basis"]:
        obj.shape_key_clear()


def own_mesh(obj: Object) -> None:
    """Other objects with the same mesh must not take on this one's shapes."""
    if obj.data.users - obj.data.use_fake_user > 1:
        obj.data = obj.data.copy()


def _key_weights(
    keys: Key, names: dict[int, str], written: list[int], blends: Callable[[int, int], bool]
) -> None:
    """Key the written frames' weights, and the side of each neighbour's that faces them."""
    curves = Curves(keys)
    order, fresh = sorted(names), set(written)
    places = {bisect_left(order, frame) + step for frame in written for step in (-1, 0, 1)}
    for place in sorted(places & set(range(len(order)))):
        frame = order[place]
        curve = curves.ensure(keys.key_blocks[names[frame]].path_from_id("value"), 0, _GROUP)
        times = key_points(curve)[:, 0]
        ends = []
        for step in (-1, 1):
            other = order[place + step] if 0 <= place + step < len(order) else None
            if len(times) == 3 and not fresh & {frame, other}:
                ends.append(times[1 + step])
            elif other is not None and blends(min(frame, other), max(frame, other)):
                ends.append(other)
            else:
                ends.append(frame + step)
        curve.keyframe_points.clear()
        set_keys(curve, np.array([ends[0], frame, ends[1]], float), np.array([0.0, 1.0, 0.0]))


def _shapes(keys: Key) -> list[_Shape]:
    """A shape's frame is where its curve peaks, so that moving the keys in time is respected."""
    register = keys.get(_REGISTER)
    if register and register["version"] > _VERSION:
        raise RigtraceError(
            f"The shape keys of '{keys.user.name}' come from a later Rigtrace. Update the add-on."
        )
    registered = register["frames"].to_dict() if register else {}
    shapes = []
    for name, curve in _weight_curves(keys).items():
        if curve and not curve.is_empty:
            if name in registered or (curve.group and curve.group.name == _GROUP):
                shapes.append(_Shape(name, _peak(curve), True))
        elif name in registered:
            shapes.append(_Shape(name, registered[name], False))
    return shapes


def _weight_curves(keys: Key) -> dict[str, FCurve | None]:
    curves = {curve.data_path: curve for curve in compat.curves(keys)}
    names = keys.key_blocks.keys()[1:]
    return {name: curves.get(f'key_blocks["{escape_identifier(name)}"].value') for name in names}


def _peak(curve: FCurve) -> int:
    points = curve.keyframe_points
    return round(points[len(points) // 2].co.x)
