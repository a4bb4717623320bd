import bpy
import numpy as np
import pytest

from rigtrace.addon.rigs import bind_automatically, create_rig, read_rig
from rigtrace.core.body.skinning import skin
from rigtrace.core.errors import RigtraceError
from support import scenes, synthetic
from support.scenes import TENTH_OF_A_MM


def ripple(rig, phase):
    return 0.02 * np.sin(12 * rig.body.vertices[:, [2, 0, 1]] + phase)


def capture(rig, frames, phase=0):
    """Frame by frame, keys first, as a run does."""
    for frame in frames:
        scenes.key(rig, {frame: rig.pose()})
        rig.write_surfaces({frame: ripple(rig, frame + phase)})


def plays(rig, frame, offsets):
    seen = scenes.shown_at(frame)
    return scenes.distance(seen, skin(rig.body, rig.pose(), offsets)) < TENTH_OF_A_MM


@pytest.mark.parametrize("preserve_volume", [False, True])
def test_shapes_play_on_posed_transformed_meshes_after_reopening(
    armature, mesh, preserve_volume, tmp_path
):
    mesh.modifiers[0].use_deform_preserve_volume = preserve_volume
    twin = mesh.copy()  # shares the mesh data
    bpy.context.scene.collection.objects.link(twin)
    twin.rotation_euler, twin.scale, armature.scale = (0, 0, 1), (2, -1, 0.5), (1, 2, 1)
    rig = read_rig(armature)
    scenes.key(rig, {frame: scenes.random_pose(rig, frame) for frame in (1, 2, 3)})
    rig.write_surfaces({frame: ripple(rig, frame) for frame in (1, 2, 3)})
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "a.blend"), use_scripts=False)
    assert all(plays(rig, frame, ripple(rig, frame)) for frame in (1, 2, 3))


@pytest.mark.parametrize("frames", [(4, 7, 10), (10, 7, 4), (4, 10, 7)])
def test_shapes_blend_between_strided_frames_and_end_with_them(armature, frames):
    rig = read_rig(armature)
    capture(rig, frames)
    assert plays(rig, 5, (2 * ripple(rig, 4) + ripple(rig, 7)) / 3)
    assert plays(rig, 8.5, (ripple(rig, 7) + ripple(rig, 10)) / 2)
    assert plays(rig, 3, 0) and plays(rig, 11, 0)


def test_replacing_or_clearing_a_range_changes_nothing_outside_it(armature, mesh):
    rig = read_rig(armature)
    capture(rig, range(1, 11))
    outside = [0, 1, 2.5, 3, 8, 9.25, 10, 11]
    before = [scenes.shown_at(frame) for frame in outside]
    capture(rig, range(4, 8), phase=1)
    assert plays(rig, 5, ripple(rig, 6)) and len(mesh.data.shape_keys.key_blocks) == 11
    assert np.array_equal(before, [scenes.shown_at(frame) for frame in outside])
    rig.clear_surfaces(range(4, 8))
    capture(rig, [7])
    assert all(plays(rig, frame, 0) for frame in (4, 5, 6))
    assert np.array_equal(before, [scenes.shown_at(frame) for frame in outside])


def test_clearing_everything_leaves_the_mesh_bare(armature, mesh):
    rig = read_rig(armature)
    capture(rig, [1, 2])
    rig.clear_surfaces([1, 2, 3])
    assert mesh.data.shape_keys is None and plays(rig, 1, 0)


def test_the_artists_shape_keys_are_untouched_even_if_named_like_ours(armature, mesh):
    theirs = scenes.add_shape_key(mesh, "Rigtrace 0002", 0.5)
    theirs.keyframe_insert("value", frame=2)
    before = scenes.keys_of(mesh.data.shape_keys)
    rig = read_rig(armature)
    capture(rig, [1, 2])
    assert plays(rig, 2, ripple(rig, 2))
    rig.clear_surfaces([1, 2])
    assert mesh.data.shape_keys.key_blocks.keys() == ["Base", "Rigtrace 0002"]
    assert scenes.keys_of(mesh.data.shape_keys) == before and plays(rig, 2, 0)


@pytest.mark.parametrize("mishap", ["none", "renamed", "action unassigned"])
def test_captured_shapes_are_found_again_and_are_no_part_of_the_body(armature, mesh, mishap):
    rig = read_rig(armature)
    capture(rig, [1, 2])
    scenes.shown_at(2)
    keys = mesh.data.shape_keys
    if mishap == "renamed":
        keys.key_blocks[2].name = 'The "good" one'
    if mishap == "action unassigned":
        keys.animation_data.action = None
    assert np.array_equal(read_rig(armature).body.vertices, rig.body.vertices)
    capture(rig, [2], phase=1)
    assert len(keys.key_blocks) == 3 and plays(rig, 2, ripple(rig, 3))


def test_a_new_take_in_a_new_action_leaves_the_old_takes_shapes_silent(armature, mesh):
    rig = read_rig(armature)
    capture(rig, range(1, 7))
    scenes.shown_at(6)
    mesh.data.shape_keys.animation_data.action = None
    capture(rig, [1, 2], phase=1)
    assert plays(rig, 1, ripple(rig, 2))


def test_a_name_that_we_once_used_is_free_for_the_artist(armature, mesh):
    rig = read_rig(armature)
    capture(rig, [1, 2])
    mesh.data.shape_keys.key_blocks[1].name = "Renamed"
    capture(rig, [3])
    scenes.add_shape_key(mesh, "Rigtrace 0001", 0)
    rig.clear_surfaces([1, 2, 3])
    assert mesh.data.shape_keys.key_blocks.keys()[1:] == ["Rigtrace 0001"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["SUBSURF", "SOLIDIFY", "BEVEL"])
def test_shapes_go_to_the_cage(armature, mesh, kind):
    modifier = scenes.add_modifier(mesh, kind)
    if kind == "BEVEL":
        modifier.width = 0.002
        modifier.limit_method = "NONE"
    rig = read_rig(armature)
    capture(rig, [1])
    wanted = skin(rig.body, rig.pose(), ripple(rig, 1))
    assert np.linalg.norm(scenes.shown_at(1) - wanted, axis=1).mean() < 0.0025  # of 24 mm
    assert len(mesh.data.shape_keys.key_blocks[1].data) < len(wanted)
    assert np.array_equal(read_rig(armature).body.vertices, rig.body.vertices)


def test_a_mirrored_mesh_gets_no_shapes(armature, mesh):
    scenes.add_modifier(mesh, "MIRROR", first=True)
    rig = read_rig(armature)
    capture(rig, [1])
    assert not rig.body.capturable.any() and mesh.data.shape_keys is None


def test_a_translated_interface_changes_nothing():
    view = bpy.context.preferences.view
    language = view.language
    try:
        view.language, view.use_translate_new_dataname = "ja_JP", True
    except TypeError:
        pytest.skip("this Blender has no translations")
    try:
        armature = create_rig("役者 é", synthetic.mannequin())
        armature.children[0].vertex_groups.clear()
        bind_automatically(armature.children[0], armature)
        rig = read_rig(armature)
        capture(rig, [1, 2])
        rig.clear_surfaces([1])
        assert plays(rig, 1, 0) and plays(rig, 2, ripple(rig, 2))
    finally:
        view.language = language


def test_shapes_are_refused_rather_than_lost(armature, mesh):
    rig = read_rig(armature)
    capture(rig, [1])
    mesh.data.shape_keys["rigtrace_surfaces"]["version"] = 2
    with pytest.raises(RigtraceError, match="later Rigtrace"):
        capture(rig, [2])
    bpy.context.view_layer.objects.active = mesh
    bpy.ops.object.mode_set(mode="EDIT")
    with pytest.raises(RigtraceError, match="Edit Mode"):
        capture(rig, [2])
    bpy.ops.object.mode_set(mode="OBJECT")
    mesh.data = scenes.add_cube("Other").data
    with pytest.raises(RigtraceError, match="gained or lost vertices"):
        capture(rig, [2])
