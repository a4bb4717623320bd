"""The artist's corrections: keys of tracked bones whose type is anything but Generated.

Blender leaves a key Generated when the artist keys over it, so `adopt_edits` finds such keys by
comparing with what the tracker wrote, and changes their type.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import bpy
import numpy as np
from bpy.types import FCurve, Scene

from ..capture import review
from ..capture.capture_action import bone_curves
from ..rigs.fcurves import generated, key_points
from ..scene import array_store

# More changed keys in a row than this are a filter or an offset over tracked curves. Holding
# them would leave nothing to track again.
_LONGEST_CORRECTION = 8
_TOLERANCE = 1e-5  # of a key's value, from which it counts as changed
_cache: dict[tuple[int, int], list[int]] = {}


def corrected_bones(scene: Scene, actor: Any) -> dict[int, set[str]]:
    """By frame, with the edits that are yet to be adopted."""
    found = defaultdict(set)
    for bone, curve in _tracked_curves(scene, actor):
        if (own := ~generated(curve)).any():
            for frame in key_points(curve)[own, 0].round().astype(int).tolist():
                found[frame].add(bone)
    for frame, bones in _edits(_changed_frames(scene, actor)).items():
        found[frame] |= bones
    return dict(found)


def corrected_frames(scene: Scene, actor: Any) -> list[int]:
    """Rising. Every redraw asks several times, so the answer is kept until `drop_cache`."""
    animation = actor.armature.animation_data
    action = animation.action.session_uid if animation and animation.action else 0
    key = actor.armature.session_uid, action
    if key not in _cache or bpy.app.background:
        _cache[key] = sorted(corrected_bones(scene, actor))
    return _cache[key]


def drop_cache() -> None:
    _cache.clear()


def mark(scene: Scene, actor: Any, frame: int, bones: Collection[str] | None = None) -> None:
    """Make corrections of these bones' keys in a frame; by default, of every tracked bone's."""
    for key in _keys_at(scene, actor, frame, bones):
        if key.type == "GENERATED":
            key.type = "KEYFRAME"


def release(scene: Scene, actor: Any, frame: int, bones: Collection[str] | None = None) -> None:
    """Hand keys back to the tracker."""
    for key in _keys_at(scene, actor, frame, bones):
        key.type = "GENERATED"


def remember(scene: Scene, actor: Any) -> None:
    """Take the keys as they are now for the tracker's own."""
    curves = {_name(curve): key_points(curve) for _, curve in _tracked_curves(scene, actor)}
    if curves:
        ends = np.cumsum([len(points) for points in curves.values()])
        points = np.concatenate(list(curves.values()))
        array_store.put(scene, _key(actor), names=list(curves), ends=ends, points=points)


def forget(scene: Scene, actor: Any) -> None:
    """For the length of a run, during which changed keys are the tracker's doing."""
    array_store.drop(scene, _key(actor))


def remember_if_forgotten(scene: Scene, actor: Any) -> None:
    if array_store.get(scene, _key(actor)) is None:
        remember(scene, actor)


def adopt_edits(scene: Scene, actor: Any) -> bool:
    """Mark the keys that the artist changed. Returns whether any key had changed."""
    changed = _changed_frames(scene, actor)
    for frame, bones in _edits(changed).items():
        mark(scene, actor, frame, bones)
    if changed:
        remember(scene, actor)
    return bool(changed)


def _edits(changed: dict[str, set[int]]) -> dict[int, set[str]]:
    by_frame = defaultdict(set)
    for bone, unordered in changed.items():
        frames = np.array(sorted(unordered))
        for stretch in np.split(frames, np.flatnonzero(np.diff(frames) > 1) + 1):
            if len(stretch) <= _LONGEST_CORRECTION:
                for frame in stretch.tolist():
                    by_frame[frame].add(bone)
    return by_frame


def _changed_frames(scene: Scene, actor: Any) -> dict[str, set[int]]:
    arrays = array_store.get(scene, _key(actor))
    if arrays is None:
        return {}
    parts = np.split(arrays["points"], arrays["ends"][:-1])
    written = dict(zip(arrays["names"].tolist(), parts, strict=True))
    changed = defaultdict(set)
    for bone, curve in _tracked_curves(scene, actor):
        before, now = written.get(_name(curve)), key_points(curve)
        if before is None or np.array_equal(before, now):
            continue
        frames, old, new = np.intersect1d(before[:, 0], now[:, 0], return_indices=True)
        differs = np.abs(before[old, 1] - now[new, 1]) > _TOLERANCE
        if differs.any():
            changed[bone].update(frames[differs].round().astype(int).tolist())
    return changed


def _tracked_curves(scene: Scene, actor: Any) -> list[tuple[str, FCurve]]:
    known = review.quality(scene, actor)
    curves = list(bone_curves(actor.armature)) if known else []
    bones = known.keyed_bones() if known else set()
    # A control rig has more bones that the tracker keys than it solves.
    bones |= {bone for bone, curve in curves if bone not in bones and generated(curve).any()}
    return [(bone, curve) for bone, curve in curves if bone in bones]


def _keys_at(scene: Scene, actor: Any, frame: int, bones: Collection[str] | None) -> Iterator[Any]:
    drop_cache()
    for bone, curve in _tracked_curves(scene, actor):
        if bones is None or bone in bones:
            for index in np.flatnonzero(key_points(curve)[:, 0].round() == frame).tolist():
                yield curve.keyframe_points[index]


def _name(curve: FCurve) -> str:
    return f"{curve.data_path}[{curve.array_index}]"


def _key(actor: Any) -> str:
    return f"written/{actor.key}"
