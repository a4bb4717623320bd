"""Key reduction on a rig's F-curves, with Bézier segments across the gaps, and refilling them."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from bpy.types import FCurve

from ...core.arrays import Bools, Floats, Ints
from ...core.job.job import Motion
from ...core.postprocess.key_reduction import Channel, reduce_keys
from . import bone_keys, rotation_modes
from .data_access import find_object, read_array, write_array
from .fcurves import active_curves, enum_value, generated, key_points, on_frames, set_keys
from .rig import Rig

_POINT_ATTRIBUTES = ("co", "handle_left", "handle_right")
_ENUM_ATTRIBUTES = ("type", "interpolation", "easing", "handle_left_type", "handle_right_type")


def thin_keys(rig: Rig, motion: Motion, free: Bools, tolerance: float) -> None:
    """Remove generated keys where bones are `free` (F, J), while the body stays within `tolerance`
    metres of `motion`, which the keys must currently play."""
    frames, found = motion.frames.astype(float), []
    for bone, curves, mode in _channels(rig, free.any(0)):
        removable = np.all([_removable(curve, frames) for curve in curves], axis=0)
        removable &= free[:, bone] & np.isin(frames - 1, frames) & np.isin(frames + 1, frames)
        if removable.any():
            values = np.column_stack([np.interp(frames, *key_points(curve).T) for curve in curves])
            to_quaternions = partial(rotation_modes.to_quaternions, mode=mode) if mode else None
            found.append((Channel(bone, frames, values, ~removable, to_quaternions), curves))
    if found:
        reduce_keys(rig.body, motion, [channel for channel, _ in found], tolerance)
    for channel, curves in found:
        for curve, slopes in zip(curves, channel.slopes.T, strict=True):
            _drop_keys(curve, frames, channel.kept, slopes)


def fill_keys(rig: Rig, bones: Bools, thinned: Ints, first: int, last: int) -> None:
    """Key the `thinned` frames in every gap that touches the frames from `first` to `last`, so that
    new keys there change no other frame. `bones` (J,) selects the bones."""
    for _, curves, _ in _channels(rig, bones):
        for curve in curves:
            times = key_points(curve)[:, 0]
            low = times[times < first].max(initial=times[0])
            high = times[times > last].min(initial=times[-1])
            missing = np.setdiff1d(thinned[(thinned > low) & (thinned < high)], times.round())
            if len(missing):
                set_keys(curve, missing, np.array([curve.evaluate(f) for f in missing.tolist()]))


def _channels(rig: Rig, bones: Bools) -> Iterator[tuple[int, list[FCurve], str | None]]:
    """(bone, curves, rotation mode or None) for each fully keyed location and rotation."""
    armature = find_object(rig.name)
    curves = active_curves(armature)
    for index, bone in enumerate(bone_keys.pose_bones(armature, rig.body.skeleton.names)):
        for mode in (None, bone.rotation_mode) if bones[index] else ():
            name = rotation_modes.property_name(mode) if mode else "location"
            paths = [(bone.path_from_id(name), axis) for axis in range(len(getattr(bone, name)))]
            if all(path in curves for path in paths):
                yield index, [curves[path] for path in paths], mode


def _removable(curve: FCurve, frames: Floats) -> Bools:
    """(F,) frames with a generated key whose two neighbouring frames also have one."""
    times, is_generated = key_points(curve)[:, 0], generated(curve)
    linked = is_generated[:-1] & is_generated[1:] & (np.diff(times) == 1)
    return np.isin(frames, times[1:-1][linked[:-1] & linked[1:]])


def _drop_keys(curve: FCurve, frames: Floats, kept: Bools, slopes: Floats) -> None:
    """Remove the keys that are not `kept` (F,).

    Handles a third of the way to the next key make each Bézier equal the Hermite cubic that
    `reduce_keys` tested.
    """
    points = curve.keyframe_points
    stays = ~on_frames(key_points(curve)[:, 0], frames[~kept])
    beside_gap = np.convolve(~stays, [1, 0, 1], "same")[stays] > 0
    coordinates = {name: read_array(points, name, 2)[stays] for name in _POINT_ATTRIBUTES}
    settings = {name: read_array(points, name, dtype=np.int32)[stays] for name in _ENUM_ATTRIBUTES}
    times = coordinates["co"][:, 0]
    thirds = np.pad(np.diff(times), 1, "edge")[:, None] / 3
    tangents = np.column_stack([np.ones(len(times)), np.interp(times, frames, slopes)])
    for side, handle_length in (("left", -thirds[:-1]), ("right", thirds[1:])):
        coordinates[f"handle_{side}"][beside_gap] = (coordinates["co"] + handle_length * tangents)[
            beside_gap
        ]
        settings[f"handle_{side}_type"][beside_gap] = enum_value(f"handle_{side}_type", "ALIGNED")
    settings["interpolation"][beside_gap] = enum_value("interpolation", "BEZIER")
    points.clear()
    points.add(len(times))
    for name, column in settings.items():
        write_array(points, name, column, np.int32)
    for name, positions in coordinates.items():
        write_array(points, name, positions)
    curve.update()
