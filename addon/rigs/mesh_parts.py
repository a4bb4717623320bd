"""Which meshes an armature moves, how, and what about them limits the capture."""

from collections.abc import Iterator
from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import LayerCollection, Modifier, Object
from mathutils import Matrix

from ...core.arrays import Floats
from .bones import is_active
from .rest_mesh import UNFOLLOWED, shaping_modifiers

_CANNOT_HOLD_SHAPES = {
    "MIRROR": "cannot hold a one-sided shape",
    "ARRAY": "would repeat one copy's shape on the others",
    "SCREW": "builds the surface anew",
    "SKIN": "builds the surface anew",
    "REMESH": "builds the surface anew",
    "SHRINKWRAP": "would flatten the captured shape",
}
_ACT_ON_A_PLACE = {"ARRAY", "BOOLEAN", "CAST", "CURVE", "LATTICE", "SIMPLE_DEFORM", "WARP"}


@dataclass(frozen=True, eq=False)
class Part:
    obj: Object
    armature_from_mesh: Floats  # (4, 4) at rest
    bone: str | None  # carries the whole of a rigid prop; None if the mesh is skinned
    preserve_volume: bool = False


def find_parts(armature: Object) -> tuple[list[Part], list[str]]:
    """The rendered meshes that follow the bones, in name order, and the children that do not."""
    parts, loose = [], []
    rendered = set(_rendered(bpy.context.view_layer.layer_collection))
    for obj in sorted((o for o in rendered if o.type == "MESH"), key=lambda o: o.name):
        modifiers = _deformers(obj, armature)
        bone, placement = _attachment(obj, armature)
        if modifiers or (obj.parent == armature and obj.parent_type == "ARMATURE"):
            dual = bool(modifiers) and modifiers[0].use_deform_preserve_volume
            parts.append(Part(obj, placement, None, dual))
        elif obj.find_armature():
            continue  # another actor's
        elif bone:
            parts.append(Part(obj, placement, bone))
        elif obj.parent == armature:
            loose.append(obj.name)
    return parts, loose


def capture_obstacle(obj: Object) -> str | None:
    """A warning, if shape keys cannot give a skinned mesh the shape that was seen."""
    start = f"The surface of '{obj.name}' is not captured:"
    for modifier in shaping_modifiers(obj):
        if reason := _CANNOT_HOLD_SHAPES.get(modifier.type):
            return f"{start} its modifier '{modifier.name}' {reason}. Apply the modifier."
    if obj.library or obj.data.library or obj.data.override_library:
        return f"{start} its mesh is linked from another file. Make it local."
    if obj.data.shape_keys and not obj.data.shape_keys.use_relative:
        return f"{start} its shape keys are absolute. Turn on Relative."
    if obj.data.shape_keys and obj.show_only_shape_key:
        return f"{start} one of its shape keys is pinned. Unpin it."
    return None


def skinning_warnings(obj: Object, armature: Object) -> Iterator[str]:
    """Where Blender will deform a skinned mesh otherwise than the tracker does."""
    deformers = _deformers(obj, armature)
    skinned = False
    for modifier in obj.modifiers:
        start = f"The modifier '{modifier.name}' of '{obj.name}'"
        if modifier in deformers[:1]:
            skinned = True
            if modifier.use_bone_envelopes or modifier.vertex_group:
                yield (
                    f"{start} uses envelopes or a mask, which tracking ignores. "
                    "Bind it to vertex groups only."
                )
        elif not modifier.show_viewport:
            continue
        elif modifier.type in UNFOLLOWED or modifier.type == "ARMATURE":
            yield f"{start} moves the mesh in a way that tracking ignores. Turn it off."
        elif modifier.type in _ACT_ON_A_PLACE and skinned:
            yield f"{start} is tracked as it acts at rest. Move it above the armature's."
        elif modifier.type == "MIRROR" and skinned:
            yield f"{start} makes one side copy the other's motion. Move it above the armature's."
    if obj.parent == armature and obj.parent_type == "BONE":
        yield f"'{obj.name}' is both skinned and parented to a bone. Parent it to the object."


def _deformers(obj: Object, armature: Object) -> list[Modifier]:
    return [
        modifier
        for modifier in obj.modifiers
        if modifier.type == "ARMATURE"
        and modifier.object == armature
        and (modifier.show_viewport or modifier.show_render)
    ]


def _rendered(layer: LayerCollection) -> Iterator[Object]:
    if layer.collection.hide_render:
        return
    if not layer.exclude:
        yield from (obj for obj in layer.collection.objects if not obj.hide_render)
    for child in layer.children:
        yield from _rendered(child)


def _attachment(obj: Object, armature: Object) -> tuple[str | None, Floats]:
    """The bone that carries an object, if any, and its armature_from_object at rest.

    Plain parenting is worked out from the settings, so that no rounding depends on the pose.
    That also covers objects disabled in the viewport, whose world matrix is out of date.
    """
    placed = armature.matrix_world.inverted_safe() @ obj.matrix_world
    link, below, plain = obj, Matrix(), True
    while link:
        for constraint in filter(is_active, link.constraints):
            plain = False
            follows = constraint.type in ("CHILD_OF", "COPY_TRANSFORMS")
            if follows and constraint.target == armature and constraint.subtarget:
                return constraint.subtarget, _unposed(armature, constraint.subtarget, placed)
        below = link.matrix_basis @ below
        if link.parent:
            below = link.matrix_parent_inverse @ below
        if link.parent == armature:
            bone = link.parent_type == "BONE" and armature.data.bones.get(link.parent_bone)
            if not bone:
                return None, np.array(below if plain else placed)
            if not plain:
                return bone.name, _unposed(armature, bone.name, placed)
            tail = bone.matrix_local @ Matrix.Translation((0, bone.length, 0))
            return bone.name, np.array(below if bone.use_relative_parent else tail @ below)
        plain &= link.parent_type == "OBJECT"
        link = link.parent
    return None, np.array(armature.matrix_world.inverted_safe() @ below if plain else placed)


def _unposed(armature: Object, name: str, placed: Matrix) -> Floats:
    bone = armature.pose.bones[name]
    return np.array(bone.bone.matrix_local @ bone.matrix.inverted_safe() @ placed)
