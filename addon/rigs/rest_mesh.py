"""Evaluates a mesh object in its rest pose, with modifiers but without captured shape keys."""

from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import Mesh, Modifier, Object

from ...core.arrays import Floats, Ints
from .data_access import evaluated, read_array, scratch_copy, write_array
from .shape_keys import captured_names

# These depend on time, or on objects that move: no rest shape can represent them.
UNTRACKED_MODIFIERS = {
    *("CLOTH", "SOFT_BODY", "WAVE", "MESH_CACHE", "MESH_SEQUENCE_CACHE", "EXPLODE"),
    *("MESH_DEFORM", "SURFACE_DEFORM", "HOOK"),
}
_NON_SHAPING_MODIFIERS = {
    *("ARMATURE", "COLLISION", "PARTICLE_SYSTEM", "DYNAMIC_PAINT", "UV_PROJECT", "UV_WARP"),
    *("NORMAL_EDIT", "WEIGHTED_NORMAL"),
}
_MIN_TOTAL_WEIGHT = 1e-4  # Blender leaves a vertex still unless its weights add up to more


@dataclass(frozen=True, eq=False)
class RestMesh:
    """A mesh at rest, in object space."""

    cage: Floats  # (C, 3) the vertices that shape keys move
    vertices: Floats  # (V, 3) after the modifiers
    triangles: Ints  # (T, 3)
    memberships: Floats  # (N, 3) rows of vertex, vertex group and weight


def shaping_modifiers(obj: Object) -> list[Modifier]:
    """The enabled modifiers that define the rest shape."""
    skipped = UNTRACKED_MODIFIERS | _NON_SHAPING_MODIFIERS
    return [each for each in obj.modifiers if each.show_viewport and each.type not in skipped]


def read_rest_mesh(obj: Object) -> RestMesh:
    """Apply the artist's shape keys and the shaping modifiers, without changing the object."""
    if obj.mode == "EDIT":
        obj.update_from_editmode()
    keys = obj.data.shape_keys
    absolute = keys is not None and not keys.use_relative
    cage = _mixed_shape(obj)
    kept = {modifier.name for modifier in shaping_modifiers(obj)}
    if not kept and not absolute:
        return RestMesh(cage, cage, _triangles(obj.data), memberships(obj.data))
    mesh = obj.data.copy()
    try:
        with scratch_copy(obj) as (copy, scene):
            copy.data = mesh
            if not absolute:
                copy.shape_key_clear()
                write_array(mesh.vertices, "co", cage)
            for modifier in copy.modifiers:
                modifier.show_viewport = modifier.name in kept
            result = evaluated(copy, scene).data
            vertices = read_array(result.vertices, "co", 3).astype(float)
            return RestMesh(cage, vertices, _triangles(result), memberships(result))
    finally:
        bpy.data.meshes.remove(mesh)


def memberships(mesh: Mesh) -> Floats:
    """(N, 3) rows of vertex, vertex group and weight. Blender has no bulk access to these."""
    rows = [
        (index, member.group, member.weight)
        for index, vertex in enumerate(mesh.vertices)
        for member in vertex.groups
    ]
    return np.array(rows, float).reshape(-1, 3)


def bone_weights(obj: Object, groups: Floats, bones: dict[str, int]) -> Floats:
    """(N, 3) rows of `memberships` → rows of vertex, bone and weight, for the vertices that these
    bones move."""
    bone_of_group = np.array([*(bones.get(group.name, -1) for group in obj.vertex_groups), -1])
    rows = groups.copy()
    rows[:, 1] = bone_of_group.take(rows[:, 1].astype(int), mode="clip")
    rows = rows[(rows[:, 1] >= 0) & (rows[:, 2] > 0)]
    vertex = rows[:, 0].astype(int)
    return rows[np.bincount(vertex, rows[:, 2])[vertex] > _MIN_TOTAL_WEIGHT]


def _triangles(mesh: Mesh) -> Ints:
    mesh.calc_loop_triangles()
    return read_array(mesh.loop_triangles, "vertices", 3, np.int32)


def _mixed_shape(obj: Object) -> Floats:
    """(C, 3) the mix of the artist's own relative shape keys at their current values."""
    keys = obj.data.shape_keys
    if keys is None:
        return read_array(obj.data.vertices, "co", 3).astype(float)
    shape = read_array(keys.reference_key.points, "co", 3).astype(float)
    captured = captured_names(keys)
    for block in keys.key_blocks[1:]:
        value = float(block == obj.active_shape_key) if obj.show_only_shape_key else block.value
        if block.name in captured or block.mute or value == 0:
            continue
        base = keys.reference_key if obj.show_only_shape_key else block.relative_key
        change = read_array(block.points, "co", 3) - read_array(base.points, "co", 3)
        if group := obj.vertex_groups.get(block.vertex_group):
            rows = memberships(obj.data)
            rows = rows[rows[:, 1] == group.index]
            change *= np.bincount(rows[:, 0].astype(int), rows[:, 2], len(shape))[:, None]
        shape += value * change
    return shape
