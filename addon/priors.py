"""The example motion that a pose prior is learned from: an action, or BVH files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Action, Object, Scene

from ..core.arrays import Floats
from ..core.errors import RigtraceError
from ..core.formats.media import files_in
from ..core.model.retarget import retarget
from ..core.model.skeleton import Skeleton
from . import paths
from .capture import bone_curves
from .rigs import Rig, bones, keys
from .rigs.templates import _importer

_MOST_FRAMES = 1000  # of one example; a longer one is thinned out


def example_motion(scene: Scene, rig: Rig) -> Floats | None:
    """(F, J, 4) rotations of the rig's bones, if the scene names an example."""
    setup, motions = scene.rigtrace, []
    if setup.prior_action:
        motions.append(_from_action(setup.prior_action, rig))
    if path := paths.resolve(scene, setup.prior_file):
        files = files_in(path, {".bvh"}) if path.is_dir() else [path]
        if not files or not path.exists():
            raise RigtraceError(f"{path}: there is no BVH file to learn the prior from.")
        motions += [_from_bvh(file, rig) for file in files]
    return np.concatenate(motions) if motions else None


def _from_action(action: Action, rig: Rig) -> Floats:
    """As another armature plays it, or else as the rig itself would."""
    own = bpy.data.objects[rig.name, None]
    for other in bpy.data.objects:
        playing = other.animation_data and other.animation_data.action == action
        if playing and other.type == "ARMATURE" and other != own:
            return _retargeted(other, _skeleton(other), rig, action.name)
    with _discarding_new_data():
        double = own.copy()
        animation = double.animation_data_create()
        animation.use_tweak_mode, animation.action = False, action
        if getattr(animation, "action_suitable_slots", None) and not animation.action_slot:
            animation.action_slot = animation.action_suitable_slots[0]
        return _retargeted(double, rig.body.skeleton, rig, action.name)


def _from_bvh(path: Path, rig: Rig) -> Floats:
    # In a scene of its own, the importer leaves the artist's mode and selection alone.
    with _discarding_new_data(), _importer("io_anim_bvh"):
        scratch = bpy.data.scenes.new("Prior")
        try:
            with bpy.context.temp_override(scene=scratch, view_layer=scratch.view_layers[0]):
                bpy.ops.import_anim.bvh(filepath=str(path))
        except RuntimeError as error:
            raise RigtraceError(f"{path}: Blender cannot read it as a BVH file.") from error
        if not scratch.objects:
            raise RigtraceError(f"{path}: it holds no skeleton.")
        return _retargeted(scratch.objects[0], _skeleton(scratch.objects[0]), rig, path.name)


def _skeleton(armature: Object) -> Skeleton:
    return bones.read_skeleton(armature, bones.hierarchy(armature), set())


def _retargeted(armature: Object, skeleton: Skeleton, rig: Rig, name: str) -> Floats:
    if not any(bone in skeleton.names for bone, _ in bone_curves(armature)):
        raise RigtraceError(
            f"'{name}' moves no bone of '{rig.name}'. If it is another rig's, let that rig play it."
        )
    first, last = map(round, armature.animation_data.action.frame_range)
    frames = range(first, last + 1, (last - first) // _MOST_FRAMES + 1)
    poses = keys.keyed_basis(armature, keys.pose_bones(armature, skeleton.names), frames)
    return retarget(skeleton, poses, rig.body.skeleton, name)


@contextmanager
def _discarding_new_data() -> Iterator[None]:
    def blocks() -> set[bpy.types.ID]:
        data = bpy.data
        return {*data.objects, *data.armatures, *data.actions, *data.scenes}

    before = blocks()
    try:
        yield
    finally:
        bpy.data.batch_remove(blocks() - before)
