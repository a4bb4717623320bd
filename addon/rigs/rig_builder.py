"""Creates an armature and a mesh from a Body, and reshapes a rig that was created that way."""

import bpy
import numpy as np
from bpy.types import Mesh, Object
from mathutils import Matrix

from ...core import assets
from ...core.arrays import Floats
from ...core.body.body import Body
from ...core.body.makehuman import SKIN_VERTICES, read_makehuman
from ...core.body.skeleton import Skeleton
from ...core.errors import RigtraceError
from .binding import assign_weights
from .bones import store_order
from .data_access import read_array, selected, transform_points, write_array
from .mesh_parts import find_parts


def create_rig(name: str, body: Body) -> Object:
    """Add an armature `name` and its mesh `name`_mesh to the scene, and return the armature."""
    skeleton = body.skeleton
    armature = bpy.data.objects.new(name, bpy.data.armatures.new(name))
    bpy.context.scene.collection.objects.link(armature)
    armature.matrix_world = Matrix(skeleton.world_from_armature)
    armature.show_in_front = True
    armature.data.display_type = "STICK"
    _place_bones(armature, body)
    _set_locks_and_limits(armature, skeleton)
    store_order(armature, skeleton.names)

    mesh = bpy.data.meshes.new(f"{armature.name}_mesh")
    mesh.from_pydata(body.vertices.tolist(), [], body.triangles.tolist(), shade_flat=False)
    add_default_uvs(mesh)
    obj = bpy.data.objects.new(mesh.name, mesh)
    bpy.context.scene.collection.objects.link(obj)
    obj.parent = armature
    vertex, column = np.nonzero(body.weights)
    rows = np.column_stack([vertex, body.bones[vertex, column], body.weights[vertex, column]])
    assign_weights(obj, skeleton.names, rows)
    modifier = obj.modifiers.new("Armature", "ARMATURE")
    modifier.object = armature
    modifier.use_deform_preserve_volume = bool(body.dual_quaternion.any())
    bpy.context.view_layer.update()
    return armature


def add_default_uvs(mesh: Mesh) -> None:
    """Give MakeHuman's UVs to a mesh that has none, if it has the default body's faces."""
    if mesh.uv_layers or len(mesh.vertices) != SKIN_VERTICES or not mesh.is_editable:
        return
    source = read_makehuman(assets.path("body"))
    corners = read_array(mesh.loops, "vertex_index", dtype=np.int32)
    if np.array_equal(corners, source.triangles.ravel()):
        write_array(mesh.uv_layers.new(name="UVMap").uv, "vector", source.uvs)
        mesh.update()


def reshape_rig(armature: Object, body: Body) -> None:
    """Give a rig from `create_rig` the rest shape of a body with the same bones and vertices.

    Its transform, pose, keys, weights and materials stay, and shape keys keep their offsets.
    """
    bpy.context.view_layer.update()
    parts = [
        part
        for part in find_parts(armature)[0]
        if part.bone is None and len(part.obj.data.vertices) == len(body.vertices)
    ]
    if not parts or any(name not in armature.data.bones for name in body.skeleton.names):
        raise RigtraceError(
            f"'{armature.name}' does not have the default body's bones and vertices, so it cannot "
            "be reshaped. Add a new default body."
        )
    _place_bones(armature, body)
    mesh = parts[0].obj.data
    shape = transform_points(np.linalg.inv(parts[0].armature_from_mesh), body.vertices)
    if mesh.shape_keys:
        change = shape - read_array(mesh.shape_keys.reference_key.points, "co", 3)
        for block in mesh.shape_keys.key_blocks:
            write_array(block.points, "co", read_array(block.points, "co", 3) + change)
    write_array(mesh.vertices, "co", shape)
    mesh.update()
    bpy.context.view_layer.update()


def _place_bones(armature: Object, body: Body) -> None:
    skeleton = body.skeleton
    with selected(armature):
        bpy.ops.object.mode_set(mode="EDIT")
        bones = armature.data.edit_bones
        mirroring, armature.data.use_mirror_x = armature.data.use_mirror_x, False
        for index, name in enumerate(skeleton.names):
            bone = bones.get(name)
            if bone is None:
                bone = bones.new(name)
                if skeleton.parents[index] >= 0:
                    bone.parent = bones[skeleton.names[skeleton.parents[index]]]
            bone.use_connect = False
            bone.head, bone.tail = (0, 0, 0), (0, _bone_length(body, index), 0)
            bone.matrix = Matrix(skeleton.rest[index])
        armature.data.use_mirror_x = mirroring


def _bone_length(body: Body, bone: int) -> float:
    """A Skeleton has no tails: reach the farthest child, or else the bone's farthest vertex."""
    skeleton = body.skeleton
    points: Floats = skeleton.rest[skeleton.parents == bone, :3, 3]
    if len(points) == 0:
        points = body.vertices[((body.bones == bone) & (body.weights > 0.5)).any(1)]
    distances = (points - skeleton.rest[bone, :3, 3]) @ skeleton.rest[bone, :3, 1]
    return float(distances.max(initial=0.01 * np.ptp(body.vertices, axis=0).max()))


def _set_locks_and_limits(armature: Object, skeleton: Skeleton) -> None:
    for index, name in enumerate(skeleton.names):
        bone = armature.pose.bones[name]
        bone.lock_location = (~skeleton.movable[index]).tolist()
        axes = zip("xyz", skeleton.limits[index], skeleton.locked[index], strict=True)
        for axis, (lowest, highest), locked in axes:
            setattr(bone, f"lock_ik_{axis}", bool(locked))
            if np.isfinite([lowest, highest]).any():
                setattr(bone, f"use_ik_limit_{axis}", True)
                setattr(bone, f"ik_min_{axis}", max(lowest, -np.pi))
                setattr(bone, f"ik_max_{axis}", min(highest, np.pi))
