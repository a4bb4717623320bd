"""A Body skins as Blender does, whatever the artist has done to the rig."""

import bpy
import numpy as np
import pytest

from rigtrace.addon.rigs import read_rig
from rigtrace.core.body.skinning import skin
from rigtrace.core.errors import RigtraceError
from support import scenes
from support.scenes import ARM, FOREARM, HIPS, TENTH_OF_A_MM


def transformed_objects(armature, mesh):
    armature.location, armature.rotation_euler = (1, 2, 3), (0.3, 1, -2)
    armature.scale = (0.5, -2, 1.3)
    mesh.location, mesh.rotation_euler, mesh.scale = (0.1, 0, 0), (0, 0.2, 0), (1.1, 0.9, -1)


def unparented_mesh(armature, mesh):
    transformed_objects(armature, mesh)
    mesh.parent, mesh.location, mesh.rotation_euler = None, (1, 2, 3), (0.3, 0.9, -2)


def own_shape_keys(armature, mesh):
    smile = scenes.add_shape_key(mesh, "Smile", 0.7)
    scenes.add_shape_key(mesh, "Grin", 0.4, seed=1).relative_key = smile
    scenes.add_shape_key(mesh, "Muted", 1, seed=2).mute = True
    scenes.add_shape_key(mesh, "Masked", 1, seed=3).vertex_group = ARM


def absolute_shape_keys(armature, mesh):
    scenes.add_shape_key(mesh, "Smile", 0)
    mesh.data.shape_keys.use_relative, mesh.data.shape_keys.eval_time = False, 6


def pinned_shape_key(armature, mesh):
    own_shape_keys(armature, mesh)
    mesh.active_shape_key_index, mesh.show_only_shape_key = 2, True


def odd_weights(armature, mesh):
    armature.data.bones[ARM].use_deform = False
    mesh.vertex_groups[FOREARM].add(range(300), 0.9, "REPLACE")
    mesh.vertex_groups.new(name="No bone").add(range(500), 1, "REPLACE")
    for group in mesh.vertex_groups:
        group.remove(range(10))
    mesh.vertex_groups[HIPS].add([0], 5e-5, "REPLACE")


def inheritance_flags(armature, mesh):
    armature.data.bones[ARM].use_inherit_rotation = False
    armature.data.bones[HIPS].use_local_location = False
    armature.data.bones[FOREARM].inherit_scale = "NONE"
    armature.pose.bones[HIPS].scale = (1.2, 1.2, 1.2)


def scaled_bones(armature, mesh):
    armature.pose.bones[ARM].scale = (1.3, 0.8, 1.1)


def connected_bones(armature, mesh):
    bpy.context.view_layer.objects.active = armature
    bpy.ops.object.mode_set(mode="EDIT")
    armature.data.edit_bones[FOREARM].use_connect = True
    bpy.ops.object.mode_set(mode="OBJECT")
    armature.pose.bones[FOREARM].location = (0.1, 0.1, 0.1)  # which Blender ignores


def rotation_modes(armature, mesh):
    for bone, mode in zip(armature.pose.bones, ["XYZ", "ZXY", "AXIS_ANGLE", "YZX"] * 5):
        bone.rotation_mode = mode


def props(armature, mesh):
    transformed_objects(armature, mesh)
    armature.pose.bones[ARM].rotation_quaternion = (0.8, 0.6, 0, 0)
    sword, gem = scenes.add_cube("Sword", location=(0.1, 0.2, 0)), scenes.add_cube("Gem", 0.05)
    hat, ring = scenes.add_cube("Hat"), scenes.add_cube("Ring")
    gem.parent, gem.location = sword, (0, 0.3, 0)
    for obj, bone in ((sword, FOREARM), (hat, "mixamorig:Head")):
        obj.parent, obj.parent_type, obj.parent_bone = armature, "BONE", bone
    armature.data.bones["mixamorig:Head"].use_relative_parent = True
    constraint = ring.constraints.new("CHILD_OF")
    constraint.target, constraint.subtarget = armature, FOREARM


def mirror_and_subdivision(armature, mesh):
    own_shape_keys(armature, mesh)
    scenes.add_modifier(mesh, "SUBSURF", first=True).levels = 1
    scenes.model_half(armature, mesh)


CHANGES = [
    *(transformed_objects, unparented_mesh, own_shape_keys, absolute_shape_keys, pinned_shape_key),
    *(odd_weights, inheritance_flags, scaled_bones, connected_bones, rotation_modes, props),
    mirror_and_subdivision,
]


@pytest.mark.slow
@pytest.mark.parametrize("preserve_volume", [False, True])
@pytest.mark.parametrize("change", CHANGES)
def test_shown_read_and_keyed_poses_all_skin_as_blender_does(
    armature, mesh, change, preserve_volume
):
    mesh.modifiers[0].use_deform_preserve_volume = preserve_volume
    change(armature, mesh)
    rig = read_rig(armature)
    pose, other = scenes.random_pose(rig), scenes.random_pose(rig, seed=1)
    rig.show(pose)
    assert scenes.mismatch(rig, pose) < TENTH_OF_A_MM
    assert scenes.mismatch(rig, rig.pose()) < TENTH_OF_A_MM
    scenes.key(rig, {1: pose, 2: other})
    keyed = rig.keyed_poses([2])[2]
    bpy.context.scene.frame_set(2)
    assert scenes.mismatch(rig, other) < TENTH_OF_A_MM
    assert scenes.mismatch(rig, keyed) < TENTH_OF_A_MM


@pytest.mark.slow
def test_subdivision_after_the_armature_gives_the_smooth_surface(armature, mesh):
    scenes.add_modifier(mesh, "SUBSURF")
    before = set(bpy.data.user_map())
    rig = read_rig(armature)
    assert set(bpy.data.user_map()) == before
    assert scenes.mismatch(rig, rig.pose()) < TENTH_OF_A_MM
    pose = scenes.random_pose(rig)
    rig.show(pose)
    assert np.linalg.norm(skin(rig.body, pose) - scenes.shown(), axis=1).mean() < 1e-3
    assert rig.body.capturable.all() and not rig.warnings


def test_a_mirrored_mesh_keeps_its_faces_outward(armature, mesh):
    mesh.scale.x = -1
    body = read_rig(armature).body
    assert np.linalg.det(body.vertices[body.triangles]).sum() > 0


def test_props_hold_no_shapes_and_do_not_depend_on_the_pose(armature, mesh):
    sword = scenes.add_cube("Sword")
    sword.parent, sword.parent_type, sword.parent_bone = armature, "BONE", ARM
    rig = read_rig(armature)
    assert rig.body.capturable.tolist() == [True] * len(mesh.data.vertices) + [False] * 8
    rig.show(scenes.random_pose(rig))
    assert np.array_equal(read_rig(armature).body.vertices, rig.body.vertices)


@pytest.mark.parametrize("how", ["object", "collection", "excluded"])
def test_meshes_hidden_from_render_are_left_out(armature, mesh, how):
    spare, collection = mesh.copy(), bpy.data.collections.new("Spares")
    collection.objects.link(spare)
    bpy.context.scene.collection.children.link(collection)
    assert len(read_rig(armature).body.vertices) == 2 * len(mesh.data.vertices)
    spare.hide_render, collection.hide_render = how == "object", how == "collection"
    bpy.context.view_layer.layer_collection.children[0].exclude = how == "excluded"
    assert len(read_rig(armature).body.vertices) == len(mesh.data.vertices)


def test_limits_and_locks(armature):
    bone = armature.pose.bones[FOREARM]
    bone.use_ik_limit_x, bone.ik_min_x, bone.ik_max_x = True, -0.25, 2
    bone.lock_ik_y, bone.lock_rotation[2], bone.lock_location[0] = True, True, True
    limit = bone.constraints.new("LIMIT_ROTATION")
    limit.owner_space, limit.use_limit_x, limit.min_x, limit.max_x = "LOCAL", True, -1, 1.5
    rig = read_rig(armature)
    skeleton, index = rig.body.skeleton, rig.body.skeleton.names.index(FOREARM)
    assert skeleton.limits[index].tolist() == [[-0.25, 1.5], [-np.inf, np.inf], [-np.inf, np.inf]]
    assert skeleton.locked[index].tolist() == [False, True, True]
    assert skeleton.movable[index].tolist() == [False, True, True]
    assert skeleton.locked.sum() == 2 and not rig.warnings


def test_constrained_and_driven_bones_are_named_locked_and_read_as_seen(armature):
    target = bpy.data.objects.new("Target", None)
    bpy.context.scene.collection.objects.link(target)
    target.location = (0.4, -0.3, 1.3)
    reach = armature.pose.bones[FOREARM].constraints.new("IK")
    reach.target, reach.chain_count = target, 2
    armature.pose.bones["mixamorig:Head"].driver_add("location", 0).driver.expression = "0.1"
    rig = read_rig(armature)
    skeleton = rig.body.skeleton
    stuck = {name for name, locks in zip(skeleton.names, skeleton.locked) if locks.all()}
    assert stuck == {ARM, FOREARM, "mixamorig:Head"}
    (warning,) = rig.warnings
    assert all(name in warning for name in stuck) and "Mute" in warning
    assert scenes.mismatch(rig, rig.pose()) < TENTH_OF_A_MM
    reach.enabled = False
    assert ARM not in read_rig(armature).warnings[0]


def test_a_bone_scaled_to_nothing_is_read(armature):
    armature.pose.bones[ARM].scale = (0, 0, 0)
    armature.data.bones["mixamorig:Head"].use_inherit_rotation = False
    rig = read_rig(armature)
    rig.show(rig.pose())
    assert scenes.mismatch(rig, rig.pose()) < TENTH_OF_A_MM


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a, m: scenes.add_modifier(m, "MIRROR", first=True), "one-sided shape. Apply"),
        (lambda a, m: scenes.add_modifier(m, "MIRROR"), "Move it above"),
        (lambda a, m: scenes.add_modifier(m, "CAST"), "as it acts at rest"),
        (lambda a, m: setattr(a.pose.bones[HIPS], "lock_location", [True] * 3), "cannot travel"),
        (lambda a, m: scenes.add_modifier(m, "CLOTH"), "'Cloth' of 'Actor_mesh'"),
        (lambda a, m: setattr(m.modifiers[0], "use_bone_envelopes", True), "envelopes"),
        (lambda a, m: setattr(a.data, "pose_position", "REST"), "Rest Position"),
        (lambda a, m: setattr(a.data.bones[ARM], "bbone_segments", 4), f"bendy bones '{ARM}'"),
        (lambda a, m: setattr(scenes.add_cube("Coat"), "parent", a), "No bone moves 'Coat'"),
        (lambda a, m: a.keyframe_insert("location"), "keys of its own"),
        (odd_weights, "have no weights"),
        (absolute_shape_keys, "Turn on Relative"),
    ],
)
def test_warnings_say_what_to_do(armature, mesh, change, words):
    assert read_rig(armature).warnings == []
    change(armature, mesh)
    assert any(words in warning for warning in read_rig(armature).warnings)


def test_unrigged_and_unweighted_meshes_are_shown_the_way(armature, mesh):
    with pytest.raises(RigtraceError, match=r"'Actor_mesh' is not an armature.*Automatic Weights"):
        read_rig(mesh)
    mesh.vertex_groups.clear()
    with pytest.raises(RigtraceError, match=r"'Actor_mesh' has no weights.*Automatic Weights"):
        read_rig(armature)
