"""Automatic skin weights for an unweighted mesh, by Blender's bone heat solver."""

from collections.abc import Sequence

import bmesh
import bpy
import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ...core.arrays import Floats
from ...core.errors import RigtraceError
from .cage import nearest_indices
from .data_access import read_array, selected, transform_points
from .rest_mesh import bone_weights, memberships

_WORKING_SIZE = 20.0  # Blender units: bone heat has absolute tolerances, and fails on small meshes
_WELD_DISTANCE = 1e-5 * _WORKING_SIZE  # Blender units, on the scaled copy


def bind_automatically(mesh: Object, armature: Object) -> None:
    """Skin a mesh to an armature whose rest pose lies inside it, so that every vertex has weights.

    Vertices that already have bone weights keep them.
    """
    if mesh.type != "MESH" or armature.type != "ARMATURE":
        raise RigtraceError(f"Binding '{mesh.name}' to '{armature.name}' needs a mesh and bones.")
    if mesh.library or mesh.data.library:
        raise RigtraceError(f"'{mesh.name}' is linked from another file. Make it local first.")
    with selected(armature, mesh):
        names = [bone.name for bone in armature.data.bones if bone.use_deform]
        if not names:
            raise RigtraceError(f"'{armature.name}' has no bone with Deform turned on.")
        if not mesh.data.polygons:
            raise RigtraceError(f"'{mesh.name}' has no faces to bind.")
        rows = _heat_weights(mesh, armature, names)
        weighted = _bone_rows(mesh, names)[:, 0]
        assign_weights(mesh, names, rows[~np.isin(rows[:, 0], weighted)])
        _attach(mesh, armature)
    bpy.context.view_layer.update()


def assign_weights(obj: Object, names: Sequence[str], rows: Floats) -> None:
    """Add (N, 3) rows of vertex, index into `names` and weight. Every name gets a vertex group."""
    groups = [obj.vertex_groups.get(name) or obj.vertex_groups.new(name=name) for name in names]
    for vertex, bone, weight in rows.tolist():
        groups[int(bone)].add([int(vertex)], weight, "ADD")


def _heat_weights(obj: Object, armature: Object, names: list[str]) -> Floats:
    """(N, 3) rows of vertex, bone and weight.

    Solved on a welded copy: imported meshes are split at seams, which heat cannot cross.
    """
    points = transform_points(np.array(obj.matrix_world), read_array(obj.data.vertices, "co", 3))
    scale = _WORKING_SIZE / max(np.ptp(points, axis=0).max(), 1e-9)
    work_from_world = Matrix.Scale(scale, 4) @ Matrix.Translation(-points.mean(axis=0))
    points = transform_points(np.array(work_from_world), points)
    welded = bpy.data.meshes.new("Rigtrace scratch")
    copy = bpy.data.objects.new(welded.name, welded)
    scratch_armature = bpy.data.objects.new(welded.name, armature.data)
    try:
        welded.from_pydata(points.tolist(), [], [p.vertices for p in obj.data.polygons])
        bm = bmesh.new()
        bm.from_mesh(welded)
        bmesh.ops.remove_doubles(bm, verts=bm.verts, dist=_WELD_DISTANCE)
        bm.to_mesh(welded)
        bm.free()
        scratch_armature.matrix_world = work_from_world @ armature.matrix_world
        for scratch in (scratch_armature, copy):
            bpy.context.scene.collection.objects.link(scratch)
        with selected(scratch_armature, copy):
            bpy.ops.object.parent_set(type="ARMATURE_AUTO")
        rows = _bone_rows(copy, names)
        welded_points = read_array(welded.vertices, "co", 3)
    finally:
        bpy.data.batch_remove([copy, scratch_armature, welded])
    # Heat skips pieces that are not visible from any bone. They copy the nearest solved vertex.
    solved, starts = np.unique(rows[:, 0].astype(int), return_index=True)
    if len(solved) == 0:
        raise RigtraceError(
            f"Blender found no automatic weights for '{obj.name}'. Check that the bones of "
            f"'{armature.name}' lie inside it at rest, and that its faces do not overlap."
        )
    by_vertex = np.split(rows[:, 1:], starts[1:])
    chosen = [by_vertex[index] for index in nearest_indices(welded_points[solved], points)]
    vertex = np.repeat(np.arange(len(points)), [len(each) for each in chosen])
    return np.column_stack([vertex, np.concatenate(chosen)])


def _bone_rows(obj: Object, names: list[str]) -> Floats:
    return bone_weights(obj, memberships(obj.data), {name: i for i, name in enumerate(names)})


def _attach(obj: Object, armature: Object) -> None:
    """Parent the mesh to the armature without moving it, and ensure an Armature modifier."""
    if armature not in obj.children_recursive:
        world_from_object = obj.matrix_world.copy()
        obj.parent, obj.parent_type = armature, "OBJECT"
        world_from_parent = world_from_object @ obj.matrix_basis.inverted_safe()
        obj.matrix_parent_inverse = armature.matrix_world.inverted_safe() @ world_from_parent
    modifier = next(
        (m for m in obj.modifiers if m.type == "ARMATURE" and m.object in (None, armature)), None
    )
    if modifier is None:
        modifier = obj.modifiers.new("Armature", "ARMATURE")
    modifier.object = armature
    modifier.use_vertex_groups = modifier.show_viewport = modifier.show_render = True
