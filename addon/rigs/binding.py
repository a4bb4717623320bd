"""Weights for a mesh that has none, by Blender's bone heat."""

from collections.abc import Sequence

import bmesh
import bpy
import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ...core.arrays import Floats
from ...core.errors import RigtraceError
from .cage import nearest
from .data_access import read_array, selected, transform
from .rest_mesh import bone_weights, memberships

_WORKING_SIZE = 20.0  # bone heat has absolute tolerances, and fails on small meshes
_WELD = 1e-5 * _WORKING_SIZE


def bind_automatically(mesh: Object, armature: Object) -> None:
    """Skin a mesh to an armature whose rest pose lies inside it, leaving no vertex behind.

    If bones already move some of the mesh, those weights stay and only the rest are filled in.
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
    """Add rows of vertex, index into `names` and weight. Every name gets a vertex group."""
    groups = [obj.vertex_groups.get(name) or obj.vertex_groups.new(name=name) for name in names]
    for vertex, bone, weight in rows.tolist():
        groups[int(bone)].add([int(vertex)], weight, "ADD")


def _heat_weights(obj: Object, armature: Object, names: list[str]) -> Floats:
    """Solved on a welded copy: imported meshes are split at seams, which heat cannot cross."""
    points = transform(np.array(obj.matrix_world), read_array(obj.data.vertices, "co", 3))
    scale = _WORKING_SIZE / max(np.ptp(points, axis=0).max(), 1e-9)
    work_from_world = Matrix.Scale(scale, 4) @ Matrix.Translation(-points.mean(axis=0))
    points = transform(np.array(work_from_world), points)
    welded = bpy.data.meshes.new("Rigtrace scratch")
    copy = bpy.data.objects.new(welded.name, welded)
    bones = bpy.data.objects.new(welded.name, armature.data)
    try:
        welded.from_pydata(points.tolist(), [], [p.vertices for p in obj.data.polygons])
        editable = bmesh.new()
        editable.from_mesh(welded)
        bmesh.ops.remove_doubles(editable, verts=editable.verts, dist=_WELD)
        editable.to_mesh(welded)
        editable.free()
        bones.matrix_world = work_from_world @ armature.matrix_world
        for scratch in (bones, copy):
            bpy.context.scene.collection.objects.link(scratch)
        with selected(bones, copy):
            bpy.ops.object.parent_set(type="ARMATURE_AUTO")
        rows = _bone_rows(copy, names)
        welded_points = read_array(welded.vertices, "co", 3)
    finally:
        bpy.data.batch_remove([copy, bones, welded])
    # Heat misses pieces that no bone can see into. They follow the nearest surface that it reached.
    reached, starts = np.unique(rows[:, 0].astype(int), return_index=True)
    if len(reached) == 0:
        raise RigtraceError(
            f"Blender found no automatic weights for '{obj.name}'. Check that the bones of "
            f"'{armature.name}' lie inside it at rest, and that its faces do not overlap."
        )
    by_vertex = np.split(rows[:, 1:], starts[1:])
    chosen = [by_vertex[index] for index in nearest(welded_points[reached], points)]
    vertex = np.repeat(np.arange(len(points)), [len(each) for each in chosen])
    return np.column_stack([vertex, np.concatenate(chosen)])


def _bone_rows(obj: Object, names: list[str]) -> Floats:
    return bone_weights(obj, memberships(obj.data), {name: i for i, name in enumerate(names)})


def _attach(obj: Object, armature: Object) -> None:
    if armature not in obj.children_recursive:
        place = obj.matrix_world.copy()
        obj.parent, obj.parent_type = armature, "OBJECT"
        world_from_parent = place @ obj.matrix_basis.inverted_safe()
        obj.matrix_parent_inverse = armature.matrix_world.inverted_safe() @ world_from_parent
    modifier = next(
        (m for m in obj.modifiers if m.type == "ARMATURE" and m.object in (None, armature)), None
    )
    if modifier is None:
        modifier = obj.modifiers.new("Armature", "ARMATURE")
    modifier.object = armature
    modifier.use_vertex_groups = modifier.show_viewport = modifier.show_render = True
