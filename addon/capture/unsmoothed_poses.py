"""An actor's poses from before smoothing, kept in the .blend beside what smoothing made of them.

A bone that no longer plays what smoothing made has been tracked again or edited in that frame, and
what it plays now is the original.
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

_SAME = 2e-5  # radians, and shares of the body's size


def exist(scene: Scene, actor: Any) -> bool:
    return _stored(scene, actor) is not None


def thinned_frames(scene: Scene, actor: Any) -> Ints:
    """Those whose keys may have been reduced."""
    stored = _stored(scene, actor)
    return stored["frames"][stored["thinned"]] if stored else np.empty(0, int)


def keyed(scene: Scene, actor: Any, rig: Rig, frames: Sequence[int]) -> Motion:
    """What the armature plays on these rising tracked frames, with the tracker's doubt."""
    known, names = review.quality(scene, actor), rig.body.skeleton.names
    assert known
    poses = rig.keyed_poses(frames).values()
    doubt = np.zeros((len(frames), len(names)), np.float32)
    _, here, there = np.intersect1d(names, known.bones, return_indices=True)
    doubt[:, here] = known.doubt[np.searchsorted(known.frames, frames)][:, there]
    channels = zip(*((p.rotations, p.translations, p.scales) for p in poses), strict=True)
    turns, shifts, scales = map(np.array, channels)
    return Motion(rig.name, np.array(frames), turns, shifts, scales, doubt)


def unsmoothed(scene: Scene, actor: Any, rig: Rig, frames: Sequence[int]) -> Motion:
    motion, stored = keyed(scene, actor, rig, frames), _stored(scene, actor)
    if stored is None:
        return motion
    _, rows, old_rows = np.intersect1d(frames, stored["frames"], return_indices=True)
    _, bones, old_bones = np.intersect1d(
        rig.body.skeleton.names, stored["bones"], return_indices=True
    )
    here, there, packed = np.ix_(rows, bones), np.ix_(old_rows, old_bones), _packed(motion)
    now, made = packed[here], stored["after"][there]
    turns = np.abs(rotations.between(now[..., :4], made[..., :4]))
    shifts = np.abs(now - made)[..., 4:] / np.ptp(rig.body.vertices, axis=0).max()
    same = np.maximum(turns, shifts).max(-1, keepdims=True) < _SAME
    packed[here] = np.where(same, stored["before"][there], now)
    return replace(motion, rotations=packed[..., :4], translations=packed[..., 4:])


def keep(scene: Scene, actor: Any, rig: Rig, before: Motion, after: Motion, thinned: bool) -> None:
    known, names = review.quality(scene, actor), np.array(rig.body.skeleton.names)
    assert known
    bones = np.isin(names, list(known.keyed_bones()))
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
    array_store.put(scene, _key(actor), bones=names[bones], **arrays)


def forget(scene: Scene, actor: Any) -> None:
    array_store.drop(scene, _key(actor))


def _key(actor: Any) -> str:
    return f"originals/{actor.key}"


def _stored(scene: Scene, actor: Any) -> array_store.Arrays | None:
    return array_store.get(scene, _key(actor)) if review.quality(scene, actor) else None


def _packed(motion: Motion) -> Floats:
    """(F, J, 7)."""
    return np.concatenate([motion.rotations, motion.translations], axis=-1)
