"""Templates from files."""

import bpy
import numpy as np
import pytest

from rigtrace.addon.rigs import (
    import_template,
    read_rig,
)
from rigtrace.core.errors import RigtraceError
from support import scenes
from support.scenes import TENTH_OF_A_MM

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


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_the_sample_rigs_skin_as_blender_does(shared, name):
    (armature,) = import_template(shared / "samples" / "rigs" / name)
    rig = read_rig(armature)
    pose = scenes.random_pose(rig)
    rig.show(pose)
    size = max(1, np.ptp(scenes.shown(), axis=0).max() / 2)  # the fox is 150 units long
    assert scenes.mismatch(rig, pose) < TENTH_OF_A_MM * size
    assert rig.warnings == []
