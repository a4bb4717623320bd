"""Bones' own channels (their `matrix_basis`): as they are, as they are keyed, and keying them."""

from collections.abc import Callable, Sequence

import numpy as np
from bpy.types import FCurve, Object, PoseBone

from ...core.arrays import Bools, Floats
from ...core.body.skeleton import Pose
from ...core.errors import RigtraceError
from . import rotation_modes
from .fcurves import Curves, key_times, on_frames, playing, remap, set_keys


def pose_bones(armature: Object, names: Sequence[str]) -> list[PoseBone]:
    try:
        return [armature.pose.bones[name] for name in names]
    except KeyError:
        missing = next(name for name in names if name not in armature.pose.bones)
        raise RigtraceError(
            f"The bone '{missing}' of '{armature.name}' has been deleted or renamed."
        ) from None


def current_basis(bones: Sequence[PoseBone]) -> Pose:
    return _bases(bones, 1, lambda bone, name: np.array([getattr(bone, name)[:]]))[0]


def keyed_basis(armature: Object, bones: Sequence[PoseBone], frames: Sequence[int]) -> list[Pose]:
    """What the action gives on each frame. A channel without keys has its present value."""
    curves = playing(armature)

    def channels(bone: PoseBone, name: str) -> Floats:
        path, values = bone.path_from_id(name), np.tile(getattr(bone, name)[:], (len(frames), 1))
        for index in range(values.shape[1]):
            if curve := curves.get((path, index)):
                values[:, index] = list(map(curve.evaluate, frames))
        return values

    return _bases(bones, len(frames), channels) if bones else []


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
    kept = _other_keys(channels, frames)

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
        values[run] = rotation_modes.to_series(quaternions[run], mode, near)
        if after > 0 and has_next:
            ending = values[run[-1]].tolist()
            respelling = rotation_modes.closest_respelling(old(kept[after]), mode, ending)
            for curve, sign, shift in zip(channels, *respelling, strict=True):
                if (sign, shift) != (1, 0):
                    remap(curve, kept[after], sign, shift)
    for curve, column in zip(channels, values.T, strict=True):
        set_keys(curve, frames, column)


def _other_keys(channels: Sequence[FCurve], frames: Floats) -> Floats:
    """The rising times of keys that are not on the frames; at least of those next to them."""
    if ranges := [curve.range()[:] for curve in channels if not curve.is_empty]:
        first, last = np.min(ranges), np.max(ranges)
        # Tracking mostly adds to an end, where reading whole curves would slow a long take.
        if last + 1 <= frames[0] or frames[-1] + 1 <= first:
            return np.array([last if last < frames[0] else first])
    times = key_times(channels)
    return times[~on_frames(times, frames)]


def _bases(
    bones: Sequence[PoseBone], count: int, channels: Callable[[PoseBone, str], Floats]
) -> list[Pose]:
    """`channels` gives the (count, n) values of one property of a bone."""
    turns, shifts, scales = (np.zeros((count, len(bones), width)) for width in (4, 3, 3))
    for index, bone in enumerate(bones):
        mode = bone.rotation_mode
        rotation = channels(bone, rotation_modes.property_name(mode))
        turns[:, index] = rotation_modes.to_quaternions(rotation, mode)
        scales[:, index] = channels(bone, "scale")
        if not bone.bone.use_connect:  # or Blender ignores it
            shifts[:, index] = channels(bone, "location")
    turns *= np.copysign(1, turns[..., :1])
    return [Pose(*each) for each in zip(turns, shifts, scales, strict=True)]
