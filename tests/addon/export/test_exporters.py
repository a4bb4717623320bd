import csv
import json

import bpy
import numpy as np
import pytest
from mathutils import Euler, Matrix
from scipy.spatial import KDTree

from rigtrace.addon import cli
from rigtrace.addon.cameras import views
from rigtrace.addon.export import exporters
from rigtrace.addon.footage.camera_conversion import read_camera
from rigtrace.addon.rigs import create_rig, read_rig
from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats.calibration import read_calibration
from support import scenes, synthetic

pytestmark = pytest.mark.usefixtures("add_on")

FRAMES = range(3, 9)
MILLIMETRE = 1e-3


def add_actor(name="Zoë", shift=0.0):
    """Keyed bones and shape keys, under a turned and scaled object, as an imported rig is."""
    body = synthetic.mannequin()
    armature = create_rig(name, body)
    rig, every = read_rig(armature), np.ones(len(body.skeleton.names), bool)
    poses = dict(zip(FRAMES, synthetic.motion(body, len(FRAMES), 10)))
    rig.write_keys(poses, every, np.array(body.skeleton.parents) < 0)
    rig.write_surfaces({f: 0.02 * np.sin(f + 9 * rig.body.vertices) for f in FRAMES})
    armature.matrix_world = Matrix.LocRotScale((1, shift, 0), Euler((0.3, 0, 1)), (0.8,) * 3)
    bpy.context.scene.render.fps = 30
    return armature


def played(frames=FRAMES):
    """Joints by name, (F, 3) each, and all meshes' vertices in each frame."""
    joints, vertices, scene = {}, [], bpy.context.scene
    for frame in frames:
        scene.frame_set(frame)
        graph, here = bpy.context.evaluated_depsgraph_get(), []
        for each in scene.objects:
            for bone in each.pose.bones if each.pose else ():
                key = bone.name.replace(":", "_")
                joints.setdefault(key, []).append(each.matrix_world @ bone.head)
            if each.type == "MESH":
                mesh = each.evaluated_get(graph)
                here += [mesh.matrix_world @ vertex.co for vertex in mesh.data.vertices]
        vertices.append(np.array(here))
    return {name: np.array(track) for name, track in joints.items()}, vertices


def farthest(a, b):
    """Of any point from the other set, as importers split and reorder vertices."""
    return max(KDTree(a).query(b)[0].max(), KDTree(b).query(a)[0].max())


def load(path):
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.context.scene.render.fps = 30
    for module in ("io_scene_fbx", "io_scene_gltf2", "io_anim_bvh"):
        bpy.ops.preferences.addon_enable(module=module)
    operator, options = {
        ".fbx": (bpy.ops.import_scene.fbx, {"anim_offset": 0}),
        ".gl": (bpy.ops.import_scene.gltf, {"disable_bone_shape": True}),
        ".bvh": (bpy.ops.import_anim.bvh, {"frame_start": FRAMES[0]}),
        ".abc": (bpy.ops.wm.alembic_import, {"as_background_job": False}),
        ".usd": (bpy.ops.wm.usd_import, {}),
    }[".gl" if path.suffix.startswith(".gl") else path.suffix[:4]]
    operator(filepath=str(path), **options)


@pytest.mark.parametrize("suffix", [".fbx", ".glb", ".gltf", ".bvh", ".abc", ".usdc", ".usdz"])
def test_what_is_read_back_is_within_a_millimetre(tmp_path, suffix):
    add_actor()
    joints, vertices = played()
    bpy.ops.mesh.primitive_cube_add()  # of the set, and not to be exported
    path = tmp_path / "prise été" / f"Zoë{suffix}"
    assert exporters.export_actors(bpy.context.scene, path) == ([path], [])
    assert not list(path.parent.glob(".*"))
    load(path)
    found, surface = played()
    for name in joints if suffix != ".abc" else ():
        assert np.linalg.norm(found[name] - joints[name], axis=1).max() < MILLIMETRE, name
    if suffix != ".bvh":
        assert max(map(farthest, surface, vertices)) < MILLIMETRE
    assert farthest(vertices[0], vertices[3]) > 50 * MILLIMETRE


@pytest.mark.parametrize("suffix", [".fbx", ".glb", ".abc", ".usdc"])
def test_props_are_exported_however_they_are_held(tmp_path, suffix):
    armature, hand = add_actor(), "mixamorig:LeftHand"
    armature.scale = 1, 1, 1  # scaled, a bone's children come back from glTF displaced
    sword, tassel, hat = (scenes.add_cube(name, location=(0, 0.3, 0)) for name in "abc")
    sword.parent, sword.parent_type, sword.parent_bone = armature, "BONE", hand
    tassel.parent = sword
    held = hat.constraints.new("CHILD_OF")
    held.target, held.subtarget = armature, "mixamorig:Head"
    vertices = played()[1]
    exporters.export_actors(bpy.context.scene, tmp_path / f"a{suffix}")
    load(tmp_path / f"a{suffix}")
    assert max(map(farthest, played()[1], vertices)) < MILLIMETRE


def test_joint_tables_match_the_scene(tmp_path):
    add_actor()
    expected = np.stack(list(played()[0].values()), axis=1)
    for name in ("a.csv", "a.trc"):
        exporters.export_actors(bpy.context.scene, tmp_path / name)
    header, *rows = csv.reader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines())
    table = np.array(rows, float)
    assert header[:4] == ["frame", "time", "mixamorig:Hips_x", "mixamorig:Hips_y"]
    np.testing.assert_allclose(table[:, :2], [(f, (f - 1) / 30) for f in FRAMES], atol=1e-6)
    np.testing.assert_allclose(table[:, 2:].reshape(expected.shape), expected, atol=1e-5)
    lines = [line.split("\t") for line in (tmp_path / "a.trc").read_text("utf-8").splitlines()]
    assert lines[2][:5] == ["30", "30", "6", str(expected.shape[1]), "m"]
    assert lines[3][2::3] == [name[:-2] for name in header[2::3]]
    x, y, z = np.array(lines[6:], float)[:, 2:].reshape(expected.shape).T
    np.testing.assert_allclose(np.array([x, -z, y]).T, expected, atol=1e-5)


def test_each_actor_gets_a_file_where_a_format_holds_one(tmp_path):
    add_actor("Ann"), add_actor("B/b", 2)
    scene = bpy.context.scene
    files = exporters.export_actors(scene, tmp_path / "a.bvh", frames=(4, 5))[0]
    assert sorted(tmp_path.iterdir()) == files == [tmp_path / "a_Ann.bvh", tmp_path / "a_B_b.bvh"]
    assert "Frames: 2" in files[0].read_text()
    exporters.export_actors(scene, tmp_path / "a.csv")
    assert '"B/b/mixamorig:Hips_x"' in (tmp_path / "a.csv").read_text("utf-8")
    exporters.export_actors(scene, tmp_path / "a.gltf", ["Ann"])
    assert len(json.loads((tmp_path / "a.gltf").read_text("utf-8"))["skins"]) == 1
    with pytest.raises(RigtraceError, match=r"no actor is named Cy\. It has Ann, B/b"):
        exporters.export_actors(scene, tmp_path / "a.csv", ["Cy"])


@pytest.mark.parametrize("suffix", [".bvh", ".glb"])
def test_the_button_leaves_the_scene_as_it_was(tmp_path, suffix):
    armature, scene = add_actor(), bpy.context.scene
    scene.rigtrace.actors.add().armature = bpy.context.view_layer.objects.active = armature
    armature.children[0].hide_set(True)
    bpy.ops.object.mode_set(mode="POSE")
    scene.frame_set(5)

    def state():
        objects = [(o.name, o.select_get(), o.hide_get(), o.mode) for o in bpy.data.objects]
        return objects, scene.frame_start, scene.frame_end, scene.frame_current, bpy.context.object

    before = state()
    bpy.ops.rigtrace.export(filepath=str(tmp_path / "a"), format=suffix[1:].upper())
    assert state() == before
    load(tmp_path / f"a{suffix}")
    assert len(played([3])[1][0]) > 0 or suffix == ".bvh"


def test_a_failed_export_keeps_the_earlier_file(tmp_path, monkeypatch):
    def fail(_selection, path):
        path.write_text("half")
        raise RuntimeError("Error: the disk is full")

    add_actor()
    (tmp_path / "a.fbx").write_text("earlier")
    monkeypatch.setitem(exporters._WRITERS, ".fbx", fail)
    with pytest.raises(RigtraceError, match=r"a\.fbx: .*the disk is full"):
        exporters.export_actors(bpy.context.scene, tmp_path / "a.fbx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_cameras_placed_in_blender_can_be_reused(tmp_path):
    scene, points = bpy.context.scene, synthetic.mannequin().vertices
    synthetic.write_calibration(tmp_path / "in.toml", synthetic.camera_ring(3, (640, 480)))
    views.load_calibration(scene, tmp_path / "in.toml")
    scene.objects["cam02"].location.z += 0.3
    scene.objects["cam02"].name = 'côté "B"'
    bpy.ops.rigtrace.export_calibration(filepath=str(tmp_path / "out"))
    for found, view in zip(
        read_calibration(tmp_path / "out.toml"), scene.rigtrace.views, strict=True
    ):
        assert found.name == view.camera.name
        assert np.linalg.norm(found.position - view.camera.location) < 1e-5
        np.testing.assert_allclose(
            found.project(points), read_camera(view).project(points), atol=1e-3
        )


def test_the_command_line(tmp_path, capfd):
    add_actor()
    blend, outputs = tmp_path / "in.blend", [tmp_path / "a.glb", tmp_path / "a.csv"]
    bpy.ops.wm.save_as_mainfile(filepath=str(blend))
    capfd.readouterr()

    def run(*arguments):
        return cli.main(["export", *map(str, arguments)]), *capfd.readouterr()

    said = "".join(f"Saved {path}\n" for path in outputs)
    assert run(blend, "-o", outputs[0], "-o", outputs[1], "--frames", "4-5") == (0, said, "")
    assert len(outputs[1].read_text("utf-8").splitlines()) == 3
    (tmp_path / "bad.blend").write_text("text")
    for source, output, cause in [
        (blend, "a.obj", "must end in"),
        (blend, "a.toml", "no Rigtrace cameras"),
        (blend, "a.csv/a.csv", "cannot write"),
        (tmp_path / "gone.blend", "a.csv", "no such"),
        (tmp_path / "bad.blend", "a.csv", "cannot open"),
    ]:
        code, out, error = run(source, "-o", tmp_path / output)
        assert (code, out, len(error.splitlines())) == (1, "", 1) and cause in error
