"""Stores captured surfaces as one shape key per frame, with a weight that peaks on that frame.

A shape key cannot hold custom properties, so two things mark it as Rigtrace's, and either is
enough: its entry in a registry on the mesh's Key block, and its F-curve's group. The curve survives
renaming the shape key; the registry survives losing the action.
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

_REGISTRY = "rigtrace_surfaces"
_VERSION = 1  # of the registry's layout
_GROUP = "Rigtrace surface"
COMPACT_GROUP = "Rigtrace compact surface"


@dataclass(frozen=True)
class _FrameShape:
    name: str
    frame: int
    keyed: bool  # whether it has a weight curve


def captured_names(keys: Key) -> set[str]:
    """The names of all Rigtrace's shape keys, per-frame and compact."""
    return {shape.name for shape in _frame_shapes(keys)} | set(compact_curves(keys))


def frame_names(keys: Key | None) -> dict[int, str]:
    """The names of the per-frame shape keys that have a weight curve, by frame."""
    return {shape.frame: shape.name for shape in _frame_shapes(keys) if shape.keyed} if keys else {}


def compact_curves(keys: Key | None) -> dict[str, FCurve | None]:
    """The shape keys of the compact set, oldest first, and their weights' curves."""
    if keys is None:
        return {}
    registered = set(keys.get(_REGISTRY, {}).get("compact", ()))
    return {
        name: curve
        for name, curve in _weight_curves(keys).items()
        if name in registered or (curve and curve.group and curve.group.name == COMPACT_GROUP)
    }


def ensure_registry(keys: Key, added_basis: bool = False) -> Any:
    """The Key block's registry, created if it is missing."""
    if _REGISTRY not in keys:
        keys[_REGISTRY] = {"version": _VERSION, "added_basis": added_basis}
        keys[_REGISTRY]["frames"], keys[_REGISTRY]["compact"] = {}, {}
    return keys[_REGISTRY]


def write_shapes(
    obj: Object, shapes: Iterable[tuple[int, Floats]], blends: Callable[[int, int], bool]
) -> None:
    """Store pairs of a frame and its offsets, (C, 3) in the mesh's space.

    `blends(a, b)` says whether the shapes of two frames with none between fade into each other
    across the gap. Otherwise, and at both ends, a shape fades out within one frame.
    """
    make_single_user(obj)
    added_basis = obj.data.shape_keys is None
    if added_basis:
        obj.shape_key_add(name="Basis", from_mix=False)
    keys = obj.data.shape_keys
    existing = _frame_shapes(keys)
    ensure_registry(keys, added_basis)["frames"] = {shape.name: shape.frame for shape in existing}
    for shape in existing:
        if not shape.keyed:  # its action is gone, so it would stay on through every frame
            keys.key_blocks[shape.name].value = 0
    names = {shape.frame: shape.name for shape in existing}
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
        keys[_REGISTRY]["frames"][block.name] = int(frame)
        write_array(block.points, "co", basis + offsets)
    _key_weights(keys, names, written, blends)
    obj.data.update_tag()


def clear_shapes(obj: Object, frames: set[int]) -> None:
    """Remove these frames' shape keys. Neighbours keep their curves, so no other frame changes."""
    keys = obj.data.shape_keys
    if keys:
        remove_shapes(obj, [shape.name for shape in _frame_shapes(keys) if shape.frame in frames])


def remove_shapes(obj: Object, names: list[str]) -> None:
    """Remove shape keys with their curves, and the Basis if Rigtrace added it and it is
    the last."""
    if not names:
        return
    make_single_user(obj)
    keys = obj.data.shape_keys
    curves = Curves(keys)
    registry = ensure_registry(keys)
    active = obj.active_shape_key.name if obj.active_shape_key else ""
    for name in names:
        block = keys.key_blocks[name]
        if curve := curves.get(block.path_from_id("value"), 0):
            curves.remove(curve)
        for kind in ("frames", "compact"):
            registry[kind].pop(name, None)
        obj.shape_key_remove(block)
    obj.active_shape_key_index = max(keys.key_blocks.find(active), 0)
    if len(keys.key_blocks) == 1 and registry["added_basis"]:
        obj.shape_key_clear()


def make_single_user(obj: Object) -> None:
    """Copy a shared mesh, so that other objects do not get this one's shape keys."""
    if obj.data.users - obj.data.use_fake_user > 1:
        obj.data = obj.data.copy()


def _key_weights(
    keys: Key, names: dict[int, str], written: list[int], blends: Callable[[int, int], bool]
) -> None:
    """Key the written frames' weights, and the side of each neighbour's that faces them."""
    curves = Curves(keys)
    order, fresh = sorted(names), set(written)
    indices = {bisect_left(order, frame) + step for frame in written for step in (-1, 0, 1)}
    for index in sorted(indices & set(range(len(order)))):
        frame = order[index]
        curve = curves.ensure(keys.key_blocks[names[frame]].path_from_id("value"), 0, _GROUP)
        times = key_points(curve)[:, 0]
        ends = []
        for step in (-1, 1):
            other = order[index + step] if 0 <= index + step < len(order) else None
            if len(times) == 3 and not fresh & {frame, other}:
                ends.append(times[1 + step])
            elif other is not None and blends(min(frame, other), max(frame, other)):
                ends.append(other)
            else:
                ends.append(frame + step)
        curve.keyframe_points.clear()
        set_keys(curve, np.array([ends[0], frame, ends[1]], float), np.array([0.0, 1.0, 0.0]))


def _frame_shapes(keys: Key) -> list[_FrameShape]:
    """A shape's frame is where its curve peaks, so that moving the keys in time is respected."""
    registry = keys.get(_REGISTRY)
    if registry and registry["version"] > _VERSION:
        raise RigtraceError(
            f"The shape keys of '{keys.user.name}' come from a later Rigtrace. Update the add-on."
        )
    registered = registry["frames"].to_dict() if registry else {}
    shapes = []
    for name, curve in _weight_curves(keys).items():
        if curve and not curve.is_empty:
            if name in registered or (curve.group and curve.group.name == _GROUP):
                shapes.append(_FrameShape(name, _peak_frame(curve), True))
        elif name in registered:
            shapes.append(_FrameShape(name, registered[name], False))
    return shapes


def _weight_curves(keys: Key) -> dict[str, FCurve | None]:
    curves = {curve.data_path: curve for curve in compat.curves(keys)}
    names = keys.key_blocks.keys()[1:]
    return {name: curves.get(f'key_blocks["{escape_identifier(name)}"].value') for name in names}


def _peak_frame(curve: FCurve) -> int:
    points = curve.keyframe_points
    return round(points[len(points) // 2].co.x)
