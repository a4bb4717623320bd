import bpy
import numpy as np
import pytest

from rigtrace.addon import cli, compat
from rigtrace.addon.rigs.data_access import read_array, write_array
from rigtrace.addon.rigs.rig_builder import add_default_uvs
from rigtrace.addon.runs import staged_run, texture_tasks
from rigtrace.core.body.default_body import default_body
from support import stage, synthetic
from support.command_line import track
from support.textures import decode, face_colours, separate_uvs


def mesh():
    return bpy.data.objects["Zoë_mesh"]


def unwrap(obj):
    uvs = separate_uvs(len(obj.data.polygons))
    write_array(obj.data.uv_layers.new().uv, "vector", uvs)
    return uvs


def image_of(obj):
    nodes = obj.material_slots[0].material.node_tree.nodes
    (image,) = {node.image for node in nodes if node.type == "TEX_IMAGE" and node.outputs[0].links}
    return image


def shown_colours(obj):
    """(T, 3) BGR by face, through Blender's own reading of the image and the UVs."""
    image = image_of(obj)
    pixels = np.array(image.pixels[:]).reshape(*image.size, 4)[::-1, :, 2::-1] * 255
    assert image.colorspace_settings.name == "sRGB" and not image.is_float
    return face_colours(pixels, read_array(obj.data.uv_layers[0].uv, "vector", 2).reshape(-1, 3, 2))


def messages():
    return " ".join(notice.text for notice in staged_run.Run.last_notices)


@pytest.fixture
def unwrapped(tracked):
    unwrap(mesh())
    mesh().data.materials.append(bpy.data.materials.new("Mine"))
    return tracked


def test_a_bake_has_the_footages_colours_and_changes_no_pose(unwrapped):
    body, scene = unwrapped.body, bpy.context.scene
    bpy.ops.rigtrace.compact_shapes()
    scene.frame_set(5)
    bone, keys = stage.armature().pose.bones[stage.ARM], stage.keys()
    bone.rotation_quaternion = (0, 1, 0, 0)
    mesh().hide_viewport = True
    assert bpy.ops.rigtrace.bake_texture() == {"FINISHED"}
    truth = synthetic._patchwork(body.vertices, body.triangles, np.random.default_rng(0))
    flat = np.abs(truth - np.median(truth, axis=0)).mean()
    assert np.abs(shown_colours(mesh()) - truth).mean() < 0.85 * flat
    assert (scene.frame_current, bone.rotation_quaternion[1], stage.keys()) == (5, 1, keys)
    assert mesh().hide_viewport and len(bpy.data.scenes) == 1


def test_the_artists_material_survives_two_bakes_and_saving(unwrapped, tmp_path):
    bpy.ops.rigtrace.bake_texture()
    first = image_of(mesh()).packed_file.data
    mesh().active_material.metallic = 0.5
    bpy.ops.rigtrace.bake_texture()
    assert (len(bpy.data.materials), len(bpy.data.images)) == (2, 1)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "baked.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "baked.blend"))
    assert image_of(mesh()).packed_file.data == first and mesh().active_material.metallic == 0.5
    bpy.ops.rigtrace.restore_materials()
    assert mesh().active_material.name == "Mine"
    assert (len(bpy.data.materials), len(bpy.data.images)) == (1, 0)
    assert not bpy.ops.rigtrace.restore_materials.poll()


def test_a_painted_texture_is_kept(unwrapped):
    bpy.ops.rigtrace.bake_texture()
    image_of(mesh()).pixels[:4] = (0, 1, 0, 1)
    bpy.ops.rigtrace.bake_texture()
    kept = bpy.data.images["Zoë_mesh baked edited"]
    assert kept.use_fake_user and kept.name in messages()
    assert decode(kept.packed_file.data)[-1, 0].tolist() == [0, 255, 0]


def test_modifiers_an_empty_mesh_and_several_slots(unwrapped):
    mesh().modifiers.new("Smooth", "SUBSURF").levels = 1
    mesh().data.materials.append(bpy.data.materials.new("Other"))
    faces = mesh().data.polygons
    write_array(faces, "material_index", np.arange(len(faces)) % 2, np.int32)
    empty = bpy.data.objects.new("Empty", bpy.data.meshes.new("Empty"))
    empty.modifiers.new("Armature", "ARMATURE").object = stage.armature()
    bpy.context.scene.collection.objects.link(empty)
    bpy.ops.rigtrace.bake_texture()
    assert len(bpy.data.images) == 1 and bpy.data.images[0].users == 2
    bpy.ops.rigtrace.restore_materials()
    assert [slot.name for slot in mesh().material_slots] == ["Mine", "Other"]


def test_another_user_of_the_mesh_keeps_its_material(unwrapped):
    twin = bpy.data.objects.new("Twin", mesh().data)
    bpy.context.scene.collection.objects.link(twin)
    bpy.ops.rigtrace.bake_texture()
    assert image_of(mesh()) and twin.material_slots[0].material.name == "Mine"
    bpy.ops.rigtrace.restore_materials()
    assert (mesh().material_slots[0].link, mesh().active_material.name) == ("DATA", "Mine")


def test_a_prop_without_uvs_is_named_and_the_rest_is_baked(tracked):
    with pytest.raises(RuntimeError, match="'Zoë_mesh' has no UVs"):
        bpy.ops.rigtrace.bake_texture()
    unwrap(mesh())
    bpy.ops.mesh.primitive_cube_add(size=0.05, calc_uvs=False)
    hat = bpy.context.object
    hat.name, hat.parent, hat.parent_type = "Hat", stage.armature(), "BONE"
    hat.parent_bone = "mixamorig:Head"
    bpy.ops.rigtrace.bake_texture()
    assert "'Hat' has no UVs" in messages() and image_of(mesh()) and not hat.material_slots
    bpy.ops.rigtrace.restore_materials()
    assert not mesh().material_slots


@pytest.mark.parametrize(("scale", "cause"), [(0, "no area"), (300, "many"), (np.nan, "UVs")])
def test_unusable_uvs_are_named(unwrapped, scale, cause):
    layer = mesh().data.uv_layers[0].uv
    write_array(layer, "vector", read_array(layer, "vector", 2) * scale)
    with pytest.raises(RuntimeError, match=cause):
        bpy.ops.rigtrace.bake_texture()


def test_missing_footage_and_masks_alone_are_named(unwrapped):
    views = bpy.context.scene.rigtrace.views
    views[1].video = "//gone.mp4"
    with pytest.raises(RuntimeError, match=r"gone\.mp4 is missing"):
        bpy.ops.rigtrace.bake_texture()
    for view in views:
        view.video = ""
    with pytest.raises(RuntimeError, match="has a video"):
        bpy.ops.rigtrace.bake_texture()
    assert mesh().active_material.name == "Mine"


def test_stopping_changes_no_material(unwrapped, tmp_path):
    scene = bpy.context.scene
    run = staged_run.Run(scene, texture_tasks.bake(scene, [stage.actor().key]), tmp_path)
    while run.stage is None:
        run.advance()
    run.stop()
    run.finish()
    assert mesh().active_material.name == "Mine" and not bpy.data.images


@pytest.mark.parametrize("suffix", ["fbx", "glb", "gltf"])
def test_the_texture_survives_export(unwrapped, tmp_path, suffix):
    bpy.ops.rigtrace.bake_texture()
    before, path = shown_colours(mesh()), str(tmp_path / f"out.{suffix}")
    bpy.ops.rigtrace.export(filepath=path)
    bpy.ops.wm.read_homefile(use_empty=True)
    compat.enable("io_scene_fbx" if suffix == "fbx" else "io_scene_gltf2")
    (bpy.ops.import_scene.fbx if suffix == "fbx" else bpy.ops.import_scene.gltf)(filepath=path)
    (imported,) = [obj for obj in bpy.data.objects if obj.material_slots]
    assert np.allclose(shown_colours(imported), before, atol=1) and imported.data.shape_keys


def test_the_default_body_has_uvs_and_an_older_one_gets_them(add_on):
    bpy.ops.rigtrace.add_default_body()
    data = bpy.data.objects["Actor1_mesh"].data
    uvs = read_array(data.uv_layers[0].uv, "vector", 2)
    assert np.allclose(read_array(data.vertices, "co", 3), default_body().vertices, atol=1e-6)
    a, b, c = uvs.reshape(-1, 3, 2).transpose(1, 2, 0)
    areas = ((b - a)[0] * (c - a)[1] - (b - a)[1] * (c - a)[0]) / 2
    assert 0 <= uvs.min() < uvs.max() <= 1 and 0.4 < areas.sum() < 1 and (areas > 0).mean() > 0.99
    data.uv_layers.remove(data.uv_layers[0])
    add_default_uvs(data)
    assert np.array_equal(read_array(data.uv_layers[0].uv, "vector", 2), uvs)


def test_frames_are_spread_over_the_take_and_avoid_doubt():
    doubts = dict.fromkeys(range(1, 10), 0) | {4: 2, 5: 1}
    assert texture_tasks.choose_frames(doubts, 3) == [2, 6, 8]
    assert texture_tasks.choose_frames({7: 3}, 3) == [7]


def test_the_command_bakes_a_tracked_file_and_keeps_its_cameras(unwrapped, tmp_path):
    path = str(tmp_path / "tracked.blend")
    bpy.ops.wm.save_as_mainfile(filepath=path)
    assert cli.main(["bake", path, "-o", path, "--actor", "Nobody"]) == 1
    assert cli.main(["bake", path, "-o", path, "--cameras", "cam01,cam02"]) == 0
    bpy.ops.wm.open_mainfile(filepath=path)
    assert image_of(mesh()).packed_file
    assert all(view.enabled for view in bpy.context.scene.rigtrace.views)


def test_the_flag_bakes_and_a_failed_bake_loses_no_tracking(take, tmp_path, capfd):
    output, options = tmp_path / "out.blend", ("--frames", "1-3", "--bake-texture")
    assert track(take.folder, "-o", output, *options) == 1
    assert "has no UVs" in capfd.readouterr().err
    bpy.ops.wm.open_mainfile(filepath=str(output))
    assert stage.keyed_frames() == [1, 2, 3]
    unwrap(mesh())
    bpy.ops.wm.save_as_mainfile(filepath=str(output))
    assert track(output, "-o", output, *options) == 0
    bpy.ops.wm.open_mainfile(filepath=str(output))
    assert image_of(mesh()).packed_file
