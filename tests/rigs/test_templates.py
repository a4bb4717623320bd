"""Templates from files, rigs made from bodies, and binding."""

from dataclasses import replace

import bpy
import numpy as np
import pytest
from rigs import scenes
from rigs.scenes import ARM, TENTH_OF_A_MM

from rigtrace.addon.rigs import (
    bind_automatically,
    create_rig,
    import_template,
    read_rig,
    reshape_rig,
)
from rigtrace.core.body.skinning import skin
from rigtrace.core.errors import RigtraceError
from support import synthetic

SAMPLES = ["CesiumMan.glb", "Fox.glb", "Mage.glb", "Male_Adult_01.fbx"]
SUFFIXES = [".blend", ".fbx", ".glb"]


def save_and_empty(path):
    if path.suffix == ".blend":
        bpy.ops.wm.save_as_mainfile(filepath=str(path))
    elif path.suffix == ".fbx":
        bpy.ops.export_scene.fbx(filepath=str(path))
    else:
        bpy.ops.export_scene.gltf(filepath=str(path))
    bpy.ops.wm.read_homefile(use_empty=True)
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_template_keeps_its_names_and_first_pose_but_not_its_animation(
    armature, suffix, tmp_path
):
    for bone in armature.pose.bones[1:]:
        bone.lock_location = (True,) * 3  # the FBX importer connects bones
    rig = read_rig(armature)
    scenes.key(rig, {1: scenes.random_pose(rig), 9: scenes.random_pose(rig, 1)})
    posed = scenes.shown_at(1)
    bpy.context.scene.frame_end = 9
    bpy.ops.object.camera_add()
    path = save_and_empty(tmp_path / f"modèle 1{suffix}")
    scene = bpy.context.scene
    scene.render.fps, scene.frame_end, scene.frame_current = 60, 77, 5
    (loaded,) = import_template(path)
    assert sorted(obj.name for obj in bpy.data.objects) == ["Actor", "Actor_mesh"]
    assert (scene.render.fps, scene.frame_end, len(bpy.data.scenes)) == (60, 77, 1)
    assert loaded.animation_data.action is None and any(a.use_fake_user for a in bpy.data.actions)
    seen = scenes.shown_at(9)
    for end in (np.min, np.max):  # exporters split and reorder vertices
        assert np.allclose(end(seen, axis=0), end(posed, axis=0), atol=1e-3)
    assert read_rig(loaded).warnings == []


def test_what_a_blend_hides_stays_hidden(armature, mesh, tmp_path):
    spares = bpy.data.collections.new("Spares")
    spares.objects.link(mesh.copy())
    bpy.context.scene.collection.children.link(spares)
    bpy.context.view_layer.layer_collection.children[0].exclude = True
    count = len(mesh.data.vertices)
    (loaded,) = import_template(save_and_empty(tmp_path / "a.blend"))
    assert len(read_rig(loaded).body.vertices) == count


def test_an_asset_file_without_a_scene_loads(armature, mesh, tmp_path):
    bpy.data.libraries.write(str(tmp_path / "a.blend"), {armature, mesh})
    (second,) = import_template(tmp_path / "a.blend")
    assert second != armature and len(read_rig(second).body.vertices) == len(mesh.data.vertices)


def test_no_script_of_a_template_runs_even_if_scripts_are_trusted(armature, tmp_path):
    evidence = tmp_path / "ran"
    code = f"open({str(evidence)!r}, 'w').close() or 0"
    text = armature["script"] = bpy.data.texts.new("start.py")
    text.write(code)
    text.use_module = True
    armature.driver_add("location", 0).driver.expression = code
    path = save_and_empty(tmp_path / "a.blend")
    evidence.unlink(missing_ok=True)
    import_template(path)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "out.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "out.blend"), use_scripts=True)
    assert not evidence.exists()
    bpy.ops.wm.open_mainfile(filepath=str(path), use_scripts=True)
    assert evidence.exists()
    bpy.ops.wm.read_homefile(use_empty=True)


@pytest.mark.parametrize("fault", ["missing", "empty", "text", "cut short", "unrigged"])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_bad_template_is_named_and_leaves_nothing(armature, suffix, fault, tmp_path, capfd):
    if fault == "unrigged":
        bpy.data.objects.remove(armature)
    path = save_and_empty(tmp_path / f"bad{suffix}")
    whole = path.read_bytes()
    damaged = {"empty": b"", "text": b"<html>Not found</html>", "cut short": whole[:3000]}
    path.write_bytes(damaged.get(fault, whole))
    if fault == "missing":
        path.unlink()
    before = set(bpy.data.user_map())
    with pytest.raises(RigtraceError, match=path.name) as caught:
        import_template(path)
    assert "Traceback" not in str((caught.value, capfd.readouterr()))
    assert set(bpy.data.user_map()) == before


@pytest.mark.parametrize("name", SAMPLES)
def test_the_sample_rigs_skin_as_blender_does(shared, name):
    (armature,) = import_template(shared / "samples" / "rigs" / name)
    rig = read_rig(armature)
    pose = scenes.random_pose(rig)
    rig.show(pose)
    size = max(1, np.ptp(scenes.shown(), axis=0).max() / 2)  # the fox is 150 units long
    assert scenes.mismatch(rig, pose) < TENTH_OF_A_MM * size
    assert rig.warnings == []


def test_a_created_rig_reads_back_as_its_body():
    body = synthetic.mannequin()
    body.skeleton.limits[7, 0], body.skeleton.locked[8, 1] = (-0.5, 2), True
    read = read_rig(create_rig("Actor", body)).body
    for field in ("rest", "limits", "locked", "movable"):
        expected = getattr(body.skeleton, field)
        assert np.allclose(getattr(read.skeleton, field), expected, atol=1e-4)
    assert read.skeleton.names == body.skeleton.names
    pose = synthetic.motion(body)[-1]
    assert scenes.distance(skin(read, pose), skin(body, pose)) < TENTH_OF_A_MM


def test_reshaping_keeps_the_pose_and_shape_keys(armature, mesh):
    rig = read_rig(armature)
    pose = scenes.random_pose(rig)
    scenes.key(rig, {1: pose})
    rig.write_surfaces({1: np.full_like(rig.body.vertices, 0.01)})
    rest = rig.body.skeleton.rest.copy()
    rest[:, :3, 3] *= 1.2
    skeleton = replace(rig.body.skeleton, rest=rest)
    taller = replace(rig.body, skeleton=skeleton, vertices=1.2 * rig.body.vertices)
    reshape_rig(armature, taller)
    assert scenes.distance(scenes.shown_at(1), skin(taller, pose, 0.01)) < TENTH_OF_A_MM
    with pytest.raises(RigtraceError, match="cannot be reshaped"):
        reshape_rig(armature, synthetic.mannequin(around=7))


@pytest.mark.parametrize("scale", [1, 0.01])
def test_binding_weights_every_vertex_and_moves_nothing(armature, mesh, scale):
    on_arm = [v.index for v in mesh.data.vertices if 0.25 < v.co.x < 0.35 and v.co.z > 1.2]
    mesh.vertex_groups.clear()
    mesh.modifiers.clear()
    mesh.parent = None
    mesh.scale = armature.scale = (scale,) * 3
    mesh.location = armature.location = (1, 2, 3)
    before, objects = scenes.shown(), set(bpy.data.objects)
    bind_automatically(mesh, armature)
    assert scenes.distance(scenes.shown(), before) < 1e-5 and set(bpy.data.objects) == objects
    rig = read_rig(armature)
    body = rig.body
    assert rig.warnings == [] and np.allclose(body.weights.sum(axis=1), 1)
    strongest = body.bones[on_arm, body.weights[on_arm].argmax(axis=1)]
    assert {body.skeleton.names[bone] for bone in strongest} == {ARM}


def test_binding_keeps_the_weights_that_exist(armature, mesh):
    for group in mesh.vertex_groups:
        group.remove(range(20))
    before = read_rig(armature).body
    bind_automatically(mesh, armature)
    rig = read_rig(armature)
    pose = scenes.random_pose(rig)
    assert np.allclose(skin(rig.body, pose)[20:], skin(before, pose)[20:]) and not rig.warnings
