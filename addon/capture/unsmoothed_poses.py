"""An actor's poses before and after smoothing, stored in the .blend so that it can be undone.

Where a bone's keys no longer match the stored smoothed pose, it has been tracked again or edited,
and its current keys count as the unsmoothed pose.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from bpy.types import Scene

from ...core.arrays import Floats, Ints
from ...core.geometry import rotations
from ...core.job.job import Motion
from ..rigs import Rig
from ..scene import array_store
from . import review

_CHANGE_TOLERANCE = 2e-5  # radians, and fractions of the body's size


def exist(scene: Scene, actor: Any) -> bool:
    return _stored(scene, actor) is not None


def thinned_frames(scene: Scene, actor: Any) -> Ints:
    """The frames whose keys may have been reduced."""
    stored = _stored(scene, actor)
    return stored["frames"][stored["thinned"]] if stored else np.empty(0, int)


def keyed_motion(scene: Scene, actor: Any, rig: Rig, frames: Sequence[int]) -> Motion:
    """The keyed poses in these ascending tracked frames, with the tracker's doubt."""
    quality, names = review.quality(scene, actor), rig.body.skeleton.names
    assert quality
    poses = rig.keyed_poses(frames).values()
    doubt = np.zeros((len(frames), len(names)), np.float32)
    _, rig_columns, stored_columns = np.intersect1d(names, quality.bones, return_indices=True)
    rows = np.searchsorted(quality.frames, frames)
    doubt[:, rig_columns] = quality.doubt[rows][:, stored_columns]
    channels = zip(*((p.rotations, p.translations, p.scales) for p in poses), strict=True)
    bone_rotations, translations, scales = map(np.array, channels)
    return Motion(rig.name, np.array(frames), bone_rotations, translations, scales, doubt)


def unsmoothed_motion(scene: Scene, actor: Any, rig: Rig, frames: Sequence[int]) -> Motion:
    """The poses in these frames as they were before smoothing."""
    motion, stored = keyed_motion(scene, actor, rig, frames), _stored(scene, actor)
    if stored is None:
        return motion
    _, rows, old_rows = np.intersect1d(frames, stored["frames"], return_indices=True)
    _, bones, old_bones = np.intersect1d(
        rig.body.skeleton.names, stored["bones"], return_indices=True
    )
    rig_index, stored_index = np.ix_(rows, bones), np.ix_(old_rows, old_bones)
    packed = _packed(motion)
    current, smoothed = packed[rig_index], stored["after"][stored_index]
    rotation_change = np.abs(rotations.between(current[..., :4], smoothed[..., :4]))
    translation_change = (
        np.abs(current - smoothed)[..., 4:] / np.ptp(rig.body.vertices, axis=0).max()
    )
    unchanged = (
        np.maximum(rotation_change, translation_change).max(-1, keepdims=True) < _CHANGE_TOLERANCE
    )
    packed[rig_index] = np.where(unchanged, stored["before"][stored_index], current)
    return replace(motion, rotations=packed[..., :4], translations=packed[..., 4:])


def store(scene: Scene, actor: Any, rig: Rig, before: Motion, after: Motion, thinned: bool) -> None:
    """Store the poses before and after smoothing. `thinned` says that keys were reduced."""
    quality, names = review.quality(scene, actor), np.array(rig.body.skeleton.names)
    assert quality
    bones = np.isin(names, list(quality.keyed_bones()))
    arrays = {
        "frames": before.frames,
        "thinned": thinned | np.isin(before.frames, thinned_frames(scene, actor)),
        "before": _packed(before)[:, bones].astype(np.float32),
        "after": _packed(after)[:, bones].astype(np.float32),
    }
    stored = _stored(scene, actor)
    if stored and np.array_equal(stored["bones"], names[bones]):
        others = ~np.isin(stored["frames"], before.frames)
        arrays = {name: np.concatenate([new, stored[name][others]]) for name, new in arrays.items()}
    array_store.put(scene, _store_key(actor), bones=names[bones], **arrays)


def clear(scene: Scene, actor: Any) -> None:
    array_store.drop(scene, _store_key(actor))


def _store_key(actor: Any) -> str:
    return f"originals/{actor.key}"


def _stored(scene: Scene, actor: Any) -> array_store.Arrays | None:
    return array_store.get(scene, _store_key(actor)) if review.quality(scene, actor) else None


def _packed(motion: Motion) -> Floats:
    """(F, J, 7) quaternions and translations."""
    return np.concatenate([motion.rotations, motion.translations], axis=-1)
