"""The example motion that a pose prior is learned from: an action, or BVH files."""

from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import Action, Object, Scene
from mathutils import Euler

from ...core.arrays import Floats
from ...core.body.humanoid import recognise
from ...core.body.skeleton import Pose, Skeleton
from ...core.errors import RigtraceError
from ...core.formats.media import files_in
from ...core.retargeting.rotation_transfer import retarget
from ..capture.capture_action import bone_curves
from ..footage import footage_paths
from ..rigs import Rig, bone_keys, bones

_MAX_FRAMES = 1000  # per example; a longer one is subsampled


def example_motion(scene: Scene, rig: Rig) -> Floats | None:
    """(F, J, 4) quaternions of the rig's bones, or None if the scene names no example."""
    setup, motions = scene.rigtrace, []
    if setup.prior_action:
        motions.append(_from_action(setup.prior_action, rig))
    if path := footage_paths.resolve(scene, setup.prior_file):
        files = files_in(path, {".bvh"}) if path.is_dir() else [path]
        if not files or not path.exists():
            raise RigtraceError(f"{path}: there is no BVH file to learn the prior from.")
        motions += [_from_bvh(file, rig) for file in files]
    return np.concatenate(motions) if motions else None


def _from_action(action: Action, rig: Rig) -> Floats:
    """Retarget the action from another armature that plays it, or else play it on the rig."""
    rig_armature = bpy.data.objects[rig.name, None]
    for other in bpy.data.objects:
        playing = other.animation_data and other.animation_data.action == action
        if playing and other.type == "ARMATURE" and other != rig_armature:
            return _retargeted(other, _skeleton(other), rig, action.name)
    duplicate = rig_armature.copy()
    try:
        animation = duplicate.animation_data_create()
        animation.use_tweak_mode, animation.action = False, action
        if getattr(animation, "action_suitable_slots", None) and not animation.action_slot:
            animation.action_slot = animation.action_suitable_slots[0]
        return _retargeted(duplicate, rig.body.skeleton, rig, action.name)
    finally:
        bpy.data.objects.remove(duplicate)


def _from_bvh(path: Path, rig: Rig) -> Floats:
    """Only Blender's parser is used: its importer changes the mode and acts on the selection."""
    from io_anim_bvh.import_bvh import read_bvh, sorted_nodes

    try:
        with redirect_stdout(StringIO()):
            nodes = sorted_nodes(read_bvh(bpy.context, str(path), "NATIVE")[0])
        rows = range(1, len(nodes[0].anim_data))  # row 0 is the rest pose
    except Exception as error:  # the parser has no exception type of its own
        raise RigtraceError(f"{path}: it cannot be read as a BVH file.") from error
    skeleton, rest = _bvh_skeleton(nodes), Pose.rest(len(nodes))
    if not rows or not recognise(skeleton):
        raise RigtraceError(
            f"{path}: it holds no motion of a human. For other rigs, use an action."
        )
    poses = []
    for row in rows[:: len(rows) // _MAX_FRAMES + 1]:
        bone_quaternions = [
            Euler(n.anim_data[row][3:], n.rot_order_str[::-1]).to_quaternion() for n in nodes
        ]
        poses.append(replace(rest, rotations=np.array(bone_quaternions)))
    return retarget(skeleton, poses, rig.body.skeleton, path.name)


def _bvh_skeleton(nodes: Sequence[Any]) -> Skeleton:
    rest = np.tile(np.eye(4), (len(nodes), 1, 1))
    rest[:, :3, 3] = [node.rest_head_world for node in nodes]
    parents = np.array([nodes.index(node.parent) if node.parent else -1 for node in nodes])
    return Skeleton.unconstrained(tuple(node.name for node in nodes), parents, rest)


def _skeleton(armature: Object) -> Skeleton:
    return bones.read_skeleton(armature, bones.hierarchy(armature), set())


def _retargeted(armature: Object, skeleton: Skeleton, rig: Rig, name: str) -> Floats:
    if not any(bone in skeleton.names for bone, _ in bone_curves(armature)):
        raise RigtraceError(
            f"'{name}' moves no bone of '{rig.name}'. If it is another rig's, let that rig play it."
        )
    first, last = map(round, armature.animation_data.action.frame_range)
    frames = range(first, last + 1, (last - first) // _MAX_FRAMES + 1)
    poses = bone_keys.keyed_basis(armature, bone_keys.pose_bones(armature, skeleton.names), frames)
    return retarget(skeleton, poses, rig.body.skeleton, name)
