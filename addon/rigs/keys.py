"""Bones' own channels (their `matrix_basis`): as they are, as they are keyed, and keying them."""

from collections.abc import Sequence

import numpy as np
from bpy.types import Object, PoseBone

from ...core.arrays import Bools, Floats
from ...core.errors import RigtraceError
from ...core.model.skeleton import Pose
from . import rotation_modes
from .curves import Curves, key_times, on_frames, playing, remap, set_keys


def pose_bones(armature: Object, names: Sequence[str]) -> list[PoseBone]:
    try:
        return [armature.pose.bones[name] for name in names]
    except KeyError:
        missing = next(name for name in names if name not in armature.pose.bones)
        raise RigtraceError(
            f"The bone '{missing}' of '{armature.name}' has been deleted or renamed."
        ) from None


def current_basis(bones: Sequence[PoseBone]) -> Pose:
    return _basis(bones, [[getattr(bone, name)[:] for name in _properties(bone)] for bone in bones])


def keyed_basis(armature: Object, bones: Sequence[PoseBone], frames: Sequence[int]) -> list[Pose]:
    """What the action gives on each frame. A channel without keys has its present value."""
    curves = playing(armature)

    def channels(bone: PoseBone, name: str) -> list[tuple[float, ...]]:
        path = bone.path_from_id(name)
        columns = [
            [curve.evaluate(frame) for frame in frames]
            if (curve := curves.get((path, index)))
            else [value] * len(frames)
            for index, value in enumerate(getattr(bone, name))
        ]
        return list(zip(*columns, strict=True))

    by_bone = [zip(*(channels(b, name) for name in _properties(b)), strict=True) for b in bones]
    return [_basis(bones, by_frame) for by_frame in zip(*by_bone, strict=True)]


def set_basis(bones: Sequence[PoseBone], basis: Pose, chosen: Bools) -> None:
    for index in np.flatnonzero(chosen):
        bone = bones[index]
        name = rotation_modes.property_name(bone.rotation_mode)
        rotation = basis.rotations[index].tolist()
        near = getattr(bone, name)[:]
        setattr(bone, name, rotation_modes.to_channels(rotation, bone.rotation_mode, near))
        bone.location, bone.scale = basis.translations[index], basis.scales[index]


def key_basis(
    armature: Object,
    bones: Sequence[PoseBone],
    poses: dict[int, Pose],
    rotated: Bools,
    moved: Bools,
) -> None:
    curves = Curves(armature)
    frames = np.array(sorted(poses))
    rotations = np.array([poses[frame].rotations for frame in frames])
    translations = np.array([poses[frame].translations for frame in frames])
    for index, bone in enumerate(bones):
        if moved[index]:
            for axis in range(3):
                curve = curves.ensure(bone.path_from_id("location"), axis, bone.name)
                set_keys(curve, frames, translations[:, index, axis])
        if rotated[index]:
            _key_rotations(curves, bone, frames, rotations[:, index])


def _key_rotations(curves: Curves, bone: PoseBone, frames: Floats, quaternions: Floats) -> None:
    """Each new key is written closest to the key before it, or else to the one after.

    If the new keys then end a full turn away from the old ones that follow, those are respelled
    to meet them, which changes no pose.
    """
    mode = bone.rotation_mode
    name = rotation_modes.property_name(mode)
    present = getattr(bone, name)[:]
    path = bone.path_from_id(name)
    channels = [curves.ensure(path, index, bone.name) for index in range(len(present))]
    times = key_times(channels)
    kept = times[~on_frames(times, frames)]

    def old(time: float) -> list[float]:
        pairs = zip(channels, present, strict=True)
        return [value if curve.is_empty else curve.evaluate(time) for curve, value in pairs]

    values = np.empty((len(frames), len(present)))
    following = np.searchsorted(kept, frames)  # the old key after each new one
    for after in np.unique(following):
        run = np.flatnonzero(following == after)
        has_next = after < len(kept)
        if after > 0:
            near: Sequence[float] = old(kept[after - 1])
        elif has_next:
            near, run = old(kept[0]), run[::-1]
        else:
            near = present
        for row in run:
            values[row] = near = rotation_modes.to_channels(quaternions[row].tolist(), mode, near)
        if after > 0 and has_next:
            respelling = rotation_modes.closest_respelling(old(kept[after]), mode, near)
            for curve, sign, shift in zip(channels, *respelling, strict=True):
                if (sign, shift) != (1, 0):
                    remap(curve, kept[after], sign, shift)
    for curve, column in zip(channels, values.T, strict=True):
        set_keys(curve, frames, column)


def _properties(bone: PoseBone) -> tuple[str, str, str]:
    return rotation_modes.property_name(bone.rotation_mode), "location", "scale"


def _basis(bones: Sequence[PoseBone], channels: Sequence[Sequence[Sequence[float]]]) -> Pose:
    """From each bone's values of its `_properties`."""
    rotations, locations, scales = zip(*channels, strict=True)
    pairs = zip(rotations, bones, strict=True)
    quaternions = np.array([rotation_modes.to_quaternion(r, b.rotation_mode) for r, b in pairs])
    lengths = np.copysign(np.linalg.norm(quaternions, axis=1), quaternions[:, 0])
    free = np.array([[not bone.bone.use_connect] for bone in bones])  # Blender ignores the rest
    return Pose(quaternions / lengths[:, None], np.array(locations) * free, np.array(scales))
