"""A plain copy of an armature for BVH, which has no object transform, scale or constraints."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

import bpy
from bpy.types import Object, PoseBone, Scene
from mathutils import Matrix

_WORLD_FROM_Y_UP = Matrix.Rotation(math.pi / 2, 4, "X")
_MIN_BONE_LENGTH = 1e-3  # metres; Blender drops a bone of no length


def joint_bones(armature: Object) -> list[PoseBone]:
    """The bones to export: all, or for a control rig only those that deform."""
    bones = list(armature.pose.bones)
    if any(bone.constraints for bone in bones):
        return [bone for bone in bones if bone.bone.use_deform] or bones
    return bones


@contextmanager
def temporary_armature(scene: Scene, armature: Object) -> Iterator[None]:
    """Make the active object a temporary armature that follows this one, in metres with Y up."""
    data = bpy.data.armatures.new(armature.name)
    copy, objects = bpy.data.objects.new(armature.name, data), bpy.context.view_layer.objects
    active = objects.active
    try:
        scene.collection.objects.link(copy)
        copy.matrix_world, objects.active = _WORLD_FROM_Y_UP, copy
        armature.select_set(False)  # or it would enter Edit Mode too
        bpy.ops.object.mode_set(mode="EDIT")
        try:
            names = _copy_bones(armature, data)
        finally:
            bpy.ops.object.mode_set(mode="OBJECT")
        for source, name in names.items():
            for kind in ("COPY_LOCATION", "COPY_ROTATION"):
                constraint = copy.pose.bones[name].constraints.new(kind)
                constraint.target, constraint.subtarget = armature, source
        yield
    finally:
        objects.active = active
        bpy.data.batch_remove([copy, data])


def _copy_bones(armature: Object, data: bpy.types.Armature) -> dict[str, str]:
    """Copy the bones unconnected, so each keeps its position. Returns new names by old."""
    y_up_from_armature, copies = _WORLD_FROM_Y_UP.inverted() @ armature.matrix_world, {}
    bones = joint_bones(armature)
    for bone in bones:
        copy = copies[bone.name] = data.edit_bones.new(re.sub(r"\s", "_", bone.name))
        location, rotation, scale = (y_up_from_armature @ bone.bone.matrix_local).decompose()
        copy.tail.y = max(bone.bone.length * abs(scale.y), _MIN_BONE_LENGTH)
        copy.matrix = Matrix.LocRotScale(location, rotation, None)
    for bone in bones:
        parents = (copies[each.name] for each in bone.parent_recursive if each.name in copies)
        copies[bone.name].parent = next(parents, None)
    return {source: copy.name for source, copy in copies.items()}
