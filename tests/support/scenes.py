"""What Blender itself shows, and things to put in a scene."""

from dataclasses import replace

import bmesh
import bpy
import numpy as np
from mathutils import Matrix

from rigtrace.addon import compat
from rigtrace.core.body.skinning import skin
from rigtrace.core.geometry import rotations

TENTH_OF_A_MM = 1e-4
ARM, FOREARM, HIPS = "mixamorig:LeftArm", "mixamorig:LeftForeArm", "mixamorig:Hips"


def shown(*objects):
    """World vertices as Blender evaluates them; by default, of every mesh in name order."""
    graph = bpy.context.evaluated_depsgraph_get()
    meshes = [o for o in bpy.context.scene.objects if o.type == "MESH" and o.visible_get()]
    clouds = []
    for obj in objects or sorted(meshes, key=lambda o: o.name):
        obj = obj.evaluated_get(graph)
        matrix = np.array(obj.matrix_world)
        clouds.append(
            np.array([v.co for v in obj.data.vertices]) @ matrix[:3, :3].T + matrix[:3, 3]
        )
    return np.concatenate(clouds)


def shown_at(frame, *objects):
    bpy.context.scene.frame_set(int(frame // 1), subframe=frame % 1)
    return shown(*objects)


def distance(a, b):
    return np.linalg.norm(a - b, axis=1).max()


def mismatch(rig, pose, *objects):
    return distance(skin(rig.body, pose), shown(*objects))


def random_pose(rig, seed=0, spread=0.4):
    """The present pose with all that may move moved."""
    rng, skeleton, pose = np.random.default_rng(seed), rig.body.skeleton, rig.pose()
    turns = rng.normal(0, spread, (len(skeleton), 3)) * ~skeleton.locked
    step = 0.01 * np.ptp(rig.body.vertices, axis=0).max()
    return replace(
        pose,
        rotations=rotations.multiply(pose.rotations, rotations.from_vector(turns)),
        translations=pose.translations + rng.normal(0, step, turns.shape) * skeleton.movable,
    )


def key(rig, poses):
    skeleton = rig.body.skeleton
    rig.write_keys(poses, ~skeleton.locked.all(axis=1), skeleton.movable.any(axis=1))


def keys_of(owner):
    """{(path, index): {frame: value}}."""
    return {
        (curve.data_path, curve.array_index): dict(point.co[:] for point in curve.keyframe_points)
        for curve in compat.curves(owner)
    }


def add_cube(name, size=0.2, location=(0, 0, 0)):
    obj = bpy.data.objects.new(name, bpy.data.meshes.new(name))
    editable = bmesh.new()
    bmesh.ops.create_cube(editable, size=size)
    editable.to_mesh(obj.data)
    obj.location = location
    bpy.context.scene.collection.objects.link(obj)
    return obj


def add_shape_key(obj, name, value, seed=0):
    if not obj.data.shape_keys:
        obj.shape_key_add(name="Base")
    block = obj.shape_key_add(name=name, from_mix=False)
    for point, step in zip(block.data, np.random.default_rng(seed).normal(0, 0.02, (9999, 3))):
        point.co = np.add(point.co, step)
    block.value = value
    return block


def add_modifier(obj, kind, first=False):
    modifier = obj.modifiers.new(kind.title(), kind)
    if first:
        obj.modifiers.move(len(obj.modifiers) - 1, 0)
    return modifier


def model_half(armature, mesh):
    """As artists do: the left half only, mirrored, with bones named for their side."""
    for bone in armature.data.bones:
        for side in ("Left", "Right"):
            if side in bone.name:
                bone.name = f"{bone.name.replace(side, '')}.{side[0]}"
    editable = bmesh.new()
    editable.from_mesh(mesh.data)
    everything = [*editable.verts, *editable.edges, *editable.faces]
    bmesh.ops.bisect_plane(editable, geom=everything, plane_no=(1, 0, 0), clear_inner=True)
    editable.to_mesh(mesh.data)
    add_modifier(mesh, "MIRROR", first=True)


def add_flesh(armature):
    radii = {"spine": 0.12, "thigh": 0.07, "shin": 0.05, "upper_arm": 0.045, "forearm": 0.04}
    radii |= {"hand": 0.03, "foot": 0.04, "shoulder": 0.05, "f_index": 0.01}
    obj = bpy.data.objects.new("Flesh", bpy.data.meshes.new("Flesh"))
    editable = bmesh.new()
    weights = editable.verts.layers.deform.verify()
    for bone in armature.data.bones:
        radius = radii.get(bone.name.removeprefix("DEF-").split(".")[0])
        if bone.use_deform and radius:
            radius *= 0.5 if bone.name in ("DEF-spine.004", "DEF-spine.005") else 1
            size = Matrix.Diagonal((radius, 0.5 * bone.length + 0.6 * radius, 0.75 * radius, 1))
            place = bone.matrix_local @ Matrix.Translation((0, bone.length / 2, 0)) @ size
            group = obj.vertex_groups.new(name=bone.name)
            ball = bmesh.ops.create_icosphere(editable, subdivisions=2, radius=1, matrix=place)
            for vertex in ball["verts"]:
                vertex[weights][group.index] = 1
    editable.to_mesh(obj.data)
    bpy.context.scene.collection.objects.link(obj)
    obj.parent = armature
    add_modifier(obj, "ARMATURE").object = armature
    return obj
