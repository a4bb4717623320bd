"""Reads, sets and keys pose bones' local transforms (`matrix_basis`, here called the basis)."""

from collections.abc import Callable, Sequence

import numpy as np
from bpy.types import FCurve, Object, PoseBone

from ...core.arrays import Bools, Floats
from ...core.body.skeleton import Pose
from ...core.errors import RigtraceError
from . import rotation_modes
from .fcurves import Curves, active_curves, key_times, on_frames, remap_values, set_keys


def pose_bones(armature: Object, names: Sequence[str]) -> list[PoseBone]:
    """The named pose bones. Raises RigtraceError if one is missing."""
    try:
        return [armature.pose.bones[name] for name in names]
    except KeyError:
        missing = next(name for name in names if name not in armature.pose.bones)
        raise RigtraceError(
            f"The bone '{missing}' of '{armature.name}' has been deleted or renamed."
        ) from None


def current_basis(bones: Sequence[PoseBone]) -> Pose:
    """The bones' channels as they are now, without constraints."""
    return _read_basis_poses(bones, 1, lambda bone, name: np.array([getattr(bone, name)[:]]))[0]


def keyed_basis(armature: Object, bones: Sequence[PoseBone], frames: Sequence[int]) -> list[Pose]:
    """The basis that the action gives on each frame. An unkeyed channel has its current value."""
    curves = active_curves(armature)

    def channels(bone: PoseBone, name: str) -> Floats:
        path, values = bone.path_from_id(name), np.tile(getattr(bone, name)[:], (len(frames), 1))
        for index in range(values.shape[1]):
            if curve := curves.get((path, index)):
                values[:, index] = list(map(curve.evaluate, frames))
        return values

    return _read_basis_poses(bones, len(frames), channels) if bones else []


def set_basis(bones: Sequence[PoseBone], basis: Pose, chosen: Bools) -> None:
    """Set the channels of the `chosen` (J,) bones, without keying them."""
    for index in np.flatnonzero(chosen):
        bone = bones[index]
        name = rotation_modes.property_name(bone.rotation_mode)
        rotation = basis.rotations[index].tolist()
        reference = getattr(bone, name)[:]
        setattr(bone, name, rotation_modes.to_channels(rotation, bone.rotation_mode, reference))
        bone.location, bone.scale = basis.translations[index], basis.scales[index]


def key_basis(
    armature: Object,
    bones: Sequence[PoseBone],
    poses: dict[int, Pose],
    rotated: Bools,
    moved: Bools,
) -> None:
    """Key each frame's basis: rotation for the `rotated` (J,) bones, location for the `moved`."""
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
    """Key (F, 4) quaternions, each in the representation closest to the previous key (or else the
    next).

    If the new keys then end a full turn away from the old keys that follow, those are changed to an
    equivalent representation that meets them, which changes no pose.
    """
    mode = bone.rotation_mode
    name = rotation_modes.property_name(mode)
    current = getattr(bone, name)[:]
    path = bone.path_from_id(name)
    channels = [curves.ensure(path, index, bone.name) for index in range(len(current))]
    kept = _other_key_times(channels, frames)

    def old_values(time: float) -> list[float]:
        pairs = zip(channels, current, strict=True)
        return [value if curve.is_empty else curve.evaluate(time) for curve, value in pairs]

    values = np.empty((len(frames), len(current)))
    following = np.searchsorted(kept, frames)  # the old key after each new one
    for after in np.unique(following):
        run = np.flatnonzero(following == after)
        has_next = after < len(kept)
        if after > 0:
            reference: Sequence[float] = old_values(kept[after - 1])
        elif has_next:
            reference, run = old_values(kept[0]), run[::-1]
        else:
            reference = current
        values[run] = rotation_modes.to_series(quaternions[run], mode, reference)
        if after > 0 and has_next:
            ending = values[run[-1]].tolist()
            channel_map = rotation_modes.closest_equivalent_map(
                old_values(kept[after]), mode, ending
            )
            for curve, sign, offset in zip(channels, *channel_map, strict=True):
                if (sign, offset) != (1, 0):
                    remap_values(curve, kept[after], sign, offset)
    for curve, column in zip(channels, values.T, strict=True):
        set_keys(curve, frames, column)


def _other_key_times(channels: Sequence[FCurve], frames: Floats) -> Floats:
    """Sorted times of the keys that are not on `frames`; at least of the adjacent ones."""
    if ranges := [curve.range()[:] for curve in channels if not curve.is_empty]:
        first, last = np.min(ranges), np.max(ranges)
        # Tracking mostly appends at one end; reading whole curves would slow a long take.
        if last + 1 <= frames[0] or frames[-1] + 1 <= first:
            return np.array([last if last < frames[0] else first])
    times = key_times(channels)
    return times[~on_frames(times, frames)]


def _read_basis_poses(
    bones: Sequence[PoseBone], count: int, channels: Callable[[PoseBone, str], Floats]
) -> list[Pose]:
    """`count` poses. `channels(bone, name)` gives the (count, n) values of one property."""
    quaternions, translations, scales = (
        np.zeros((count, len(bones), width)) for width in (4, 3, 3)
    )
    for index, bone in enumerate(bones):
        mode = bone.rotation_mode
        rotation = channels(bone, rotation_modes.property_name(mode))
        quaternions[:, index] = rotation_modes.to_quaternions(rotation, mode)
        scales[:, index] = channels(bone, "scale")
        if not bone.bone.use_connect:  # or Blender ignores it
            translations[:, index] = channels(bone, "location")
    quaternions *= np.copysign(1, quaternions[..., :1])
    return [Pose(*each) for each in zip(quaternions, translations, scales, strict=True)]
