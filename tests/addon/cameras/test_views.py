import shutil
from dataclasses import replace

import bpy
import numpy as np
import pytest
from bpy_extras.object_utils import world_to_camera_view
from mathutils import Vector

from rigtrace.addon.cameras import views
from rigtrace.addon.footage import backdrop, footage_paths
from rigtrace.core.geometry.lenses import Lens
from support import synthetic
from support.stage import plain_job

pytestmark = pytest.mark.usefixtures("french", "add_on")

POINTS = np.random.default_rng(0).uniform((-0.6, -0.6, 0.2), (0.6, 0.6, 1.6), (20, 3))


def as_blender_projects(index):
    scene = bpy.context.scene
    scene.rigtrace.active_view = index
    bpy.context.view_layer.update()
    flat = np.array([world_to_camera_view(scene, scene.camera, Vector(p))[:2] for p in POINTS])
    size = scene.render.resolution_x, scene.render.resolution_y
    return (flat * (1, -1) + (0, 1)) * size - 0.5


def read():
    return [view.camera for view in views.read_views(bpy.context.scene)]


def test_a_take_gives_cameras_footage_timing_and_an_actor(loaded):
    scene = bpy.context.scene
    assert (scene.frame_start, scene.frame_end, scene.render.fps) == (1, 12, 30)
    assert [actor.armature.name for actor in scene.rigtrace.actors] == ["Zoë"]
    for camera, true in zip(read(), loaded.cameras, strict=True):
        assert camera.name == true.name
        assert camera.project(POINTS) == pytest.approx(synthetic.project(true, POINTS), abs=0.01)
        assert backdrop.clip_of(scene.objects[camera.name]).name == f"{camera.name}.mp4"


def test_blender_projects_as_the_calibration_does(tmp_path):
    cameras = [
        replace(camera, size=size, focal=focal, centre=(200, 310), lens=Lens("brown", (0.0,) * 4))
        for camera, size, focal in zip(
            synthetic.camera_ring(2), [(640, 480), (480, 640)], [(700, 650), (600, 660)]
        )
    ]
    synthetic.write_calibration(tmp_path / "c.toml", cameras)
    bpy.ops.rigtrace.load_calibration(filepath=str(tmp_path / "c.toml"))
    for index, camera in enumerate(cameras):
        assert as_blender_projects(index) == pytest.approx(camera.project(POINTS), abs=0.01)


@pytest.mark.parametrize("fit", ["AUTO", "HORIZONTAL", "VERTICAL"])
@pytest.mark.parametrize("size", [(320, 200), (200, 320)])
def test_a_camera_of_the_scene_is_read_as_blender_projects(fit, size, tmp_path):
    synthetic.write_video(tmp_path / "x.mp4", [np.zeros((*size[::-1], 3), np.uint8)] * 5, fps=25)
    bpy.ops.object.camera_add(location=(0.3, -4, 1), rotation=(1.5, 0.1, 0.05))
    camera = bpy.context.object
    camera.scale, camera.data.sensor_fit = (2, 2, 2), fit
    camera.data.shift_x, camera.data.shift_y = 0.05, -0.1
    bpy.ops.rigtrace.add_camera()
    bpy.ops.rigtrace.add_footage(filepath=str(tmp_path / "x.mp4"))
    assert (bpy.context.scene.frame_end, bpy.context.scene.render.fps) == (5, 25)
    assert read()[0].project(POINTS) == pytest.approx(as_blender_projects(0), abs=0.01)


def test_a_moved_camera_is_read_where_it_is_now(loaded):
    bpy.context.scene.objects["cam02"].location.z += 0.5
    assert read()[1].position == pytest.approx(
        np.add(loaded.cameras[1].position, (0, 0, 0.5)), abs=1e-5
    )


def test_footage_is_matched_by_name_and_a_proxy_is_scaled(take, tmp_path):
    bpy.ops.rigtrace.load_calibration(filepath=str(take.folder / "calibration.toml"))
    assert not bpy.ops.rigtrace.track.poll()
    with pytest.raises(RuntimeError, match="cam01 has no footage"):
        bpy.ops.rigtrace.track()
    bpy.ops.rigtrace.add_footage(filepath=str(take.folder / "videos"))
    synthetic.write_video(tmp_path / "Cam_2.mp4", [np.zeros((160, 160, 3), np.uint8)] * 12)
    bpy.ops.rigtrace.add_footage(filepath=str(tmp_path / "Cam_2.mp4"))
    halved = (synthetic.project(take.cameras[1], POINTS) + 0.5) / 2 - 0.5
    assert read()[1].project(POINTS) == pytest.approx(halved, abs=0.01)


def test_a_clip_carries_the_lens_both_ways(loaded):
    camera = bpy.context.scene.objects["cam01"]
    assert camera.data.background_images[0].clip_user.use_render_undistorted
    bpy.ops.rigtrace.remove_camera()
    bpy.ops.rigtrace.add_camera(camera="cam01")
    true = synthetic.project(loaded.cameras[0], POINTS)
    assert read()[-1].project(POINTS) == pytest.approx(true, abs=0.01)


def test_the_clip_follows_a_change_of_lens_model(loaded):
    view = bpy.context.scene.rigtrace.views[0]
    view.distortion = (0,) * 8
    view.lens_model = "FISHEYE"
    # arctan r = r − r³/3 + …
    assert backdrop.clip_of(view.camera).tracking.camera.brown_k1 == pytest.approx(-1 / 3, abs=0.01)


def test_a_bad_take_changes_nothing(take):
    (take.folder / "videos" / "cam03.mp4").write_bytes(b"")
    with pytest.raises(RuntimeError, match=r"cam03\.mp4"):
        bpy.ops.rigtrace.load_take(directory=str(take.folder))
    assert not bpy.context.scene.objects


def footage():
    clip = backdrop.clip_of(bpy.context.scene.objects["cam01"])
    view = views.read_views(bpy.context.scene)[0]
    return view.video, view.masks, view.background, footage_paths.absolute(clip.filepath)


def test_paths_survive_saving_elsewhere_and_moving(loaded, tmp_path):
    before = footage()
    for name in ("a/first.blend", "prise été/b/c/second.blend"):
        (tmp_path / name).parent.mkdir(parents=True)
        bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / name))
        assert footage() == before
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "copy.blend"), copy=True)
    assert footage() == before

    alone = shutil.copy(bpy.data.filepath, tmp_path / "a" / "alone.blend")
    bpy.ops.wm.open_mainfile(filepath=str(alone))
    assert footage() == before

    moved = loaded.folder.rename(tmp_path / "ailleurs")
    bpy.ops.wm.open_mainfile(filepath=str(moved / "b/c/second.blend"))
    assert footage() == tuple(moved / path.relative_to(loaded.folder) for path in before)


def test_a_newer_format_is_refused(loaded):
    bpy.context.scene.rigtrace.version = 99
    with pytest.raises(RuntimeError, match="newer Rigtrace"):
        bpy.ops.rigtrace.track()


def test_a_take_without_a_calibration_loads_but_waits_for_one(take, tmp_path):
    calibration = (take.folder / "calibration.toml").rename(tmp_path / "c.toml")
    bpy.ops.rigtrace.load_take(directory=str(take.folder))
    scene = bpy.context.scene
    assert views.uncalibrated(scene) == ["cam01", "cam02", "cam03", "cam04"]
    assert all(view.video and view.masks for view in plain_job().views)
    with pytest.raises(RuntimeError, match="cam01 is not calibrated"):
        bpy.ops.rigtrace.track()
    bpy.ops.rigtrace.load_calibration(filepath=str(calibration))
    assert bpy.ops.rigtrace.track.poll()
    assert plain_job().views[2].camera.position == pytest.approx(take.cameras[2].position, abs=1e-5)


def test_units_and_up_can_be_given(loaded):
    path = str(loaded.folder / "calibration.toml")
    bpy.ops.rigtrace.load_calibration(filepath=path, units="OTHER", unit_length=0.5, up="Y")
    x, y, z = loaded.cameras[1].position / 2
    assert plain_job().views[1].camera.position == pytest.approx((x, -z, y), abs=1e-5)
