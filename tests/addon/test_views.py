"""Cameras that move, start late, run at other rates, or have no calibration."""

import shutil

import bpy
import numpy as np
import pytest

from rigtrace.addon import job_builder
from rigtrace.addon.cameras import camera_animation, views
from rigtrace.addon.footage import backdrop
from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.job.records import CameraPaths
from support import moving, stage, synthetic


def job(last=12):
    return job_builder.plain_job(bpy.context.scene, range(1, last + 1))


def solve(frames, last):
    """Write a path for cam01 as a run up to `last` would. It goes more than once round."""
    spots = {f: (3 * np.sin(0.7 * f), -3 * np.cos(0.7 * f), 1.5) for f in frames}
    path = {f: moving.looking("cam01", spot).camera_from_world for f, spot in spots.items()}
    camera_animation.write(bpy.context.scene, job(last), [CameraPaths({"cam01": path})])
    return path


def test_a_solved_path_is_keyed_and_read_back_without_its_lost_frames(loaded):
    path, scene = solve([*range(1, 5), *range(7, 13)], 12), bpy.context.scene
    scene.frame_set(9)
    assert views.read_views(scene)[0].camera.camera_from_world == pytest.approx(path[9], abs=1e-5)
    moved, still = job().views[:2]
    assert list(moved.path) == list(path)
    assert np.allclose(list(moved.path.values()), list(path.values()), atol=1e-5)
    assert moved.camera.camera_from_world == pytest.approx(path[1], abs=1e-5)
    assert (moved.background, still.path) == (None, None)
    assert scene.frame_current == 9


def test_a_path_is_solved_again_from_its_start_when_it_is_too_short_or_cleared(loaded):
    path = solve(range(1, 7), 6)
    bpy.context.scene.frame_set(5)
    assert job(6).views[0].path
    for _ in range(2):
        view = job(7).views[0]
        assert view.path is None
        assert view.camera.camera_from_world == pytest.approx(path[1], abs=1e-5)
        if bpy.ops.rigtrace.clear_paths.poll():
            bpy.ops.rigtrace.clear_paths()
    assert job(6).views[0].path is None


def test_a_path_does_not_outlive_the_offset_it_was_solved_at(loaded):
    solve(range(1, 13), 12)
    bpy.context.scene.rigtrace.views[0].offset = 0.1
    assert job(6).views[0].path is None


def test_loading_a_calibration_replaces_a_solved_path(loaded):
    solve(range(1, 13), 12)
    bpy.ops.rigtrace.load_calibration(filepath=str(loaded.folder / "calibration.toml"))
    bpy.context.scene.frame_set(4)
    view = job().views[0]
    assert view.path is None
    assert view.camera.position == pytest.approx(loaded.cameras[0].position, abs=1e-5)


def test_a_constrained_camera_is_followed_and_an_unkeyed_pose_survives(loaded):
    scene, dolly = bpy.context.scene, bpy.data.objects.new("Dolly", None)
    scene.collection.objects.link(dolly)
    for frame in (1, 12):
        dolly.location = (frame, 2, 1)
        dolly.keyframe_insert("location", frame=frame)
    bpy.data.objects["cam02"].constraints.new("COPY_LOCATION").target = dolly
    bpy.data.objects["cam03"].keyframe_insert("location", frame=3)
    stage.turn(stage.ARM, 1, 5)
    stage.turn(stage.ARM, 1, 30, key=False)
    bpy.context.view_layer.update()
    posed = stage.armature().pose.bones[stage.ARM].matrix_basis.copy()
    _, followed, keyed_once, _ = job().views
    assert followed.camera_at(12).position == pytest.approx((12, 2, 1), abs=1e-5)
    assert followed.camera.position == pytest.approx((1, 2, 1), abs=1e-5)
    assert keyed_once.path is None
    assert stage.armature().pose.bones[stage.ARM].matrix_basis == posed
    assert len(bpy.data.scenes) == 1


def shown(view, frame):
    """Which picture the clip behind the camera shows, from 0."""
    bpy.context.scene.frame_set(frame)
    clip = backdrop.clip_of(view.camera)
    return frame - clip.frame_start + clip.frame_offset


def test_offsets_move_the_backdrop_and_the_end_of_the_take(loaded):
    setup = bpy.context.scene.rigtrace
    for view, pictures in zip(setup.views, (2, 3, 4, -1)):
        view.offset = pictures / 30
    assert setup.last_frame == 10
    assert job_builder.frame_range(bpy.context.scene) == range(1, 11)
    assert [shown(view, 5) for view in setup.views] == [6, 7, 8, 3]
    assert [Footage(view).index(5) for view in job(10).views] == [6, 7, 8, 3]


def test_a_backdrop_at_another_rate_shows_the_pictures_that_are_tracked(take):
    pictures = [np.full((320, 320, 3), 9 * k, np.uint8) for k in range(24)]
    synthetic.write_video(take.folder / "videos" / "cam02.mp4", pictures, 60)
    shutil.rmtree(take.folder / "masks")
    bpy.ops.rigtrace.load_take(directory=str(take.folder))
    view = bpy.context.scene.rigtrace.views[1]
    view.offset = 1 / 60
    tracked = [Footage(job().views[1]).index(frame) for frame in (1, 2, 9)]
    assert [shown(view, frame) for frame in (1, 2, 9)] == tracked == [1, 3, 17]


def test_numbered_pictures_are_footage_and_stay_so_after_saving(loaded, tmp_path):
    for number in range(100, 112):
        synthetic.write_picture(tmp_path / "cam02" / f"f{number}.png", np.zeros((320, 320, 3)))
    bpy.ops.rigtrace.add_footage(filepath=str(tmp_path / "cam02" / "f103.png"))
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "a.blend"))
    clip = backdrop.clip_of(bpy.data.objects["cam02"])
    assert (clip.filepath, clip.frame_duration) == ("//cam02/f100.png", 12)
    assert job().views[1].video == tmp_path / "cam02"


def test_a_take_without_a_calibration_loads_but_waits_for_one(take, tmp_path):
    calibration = (take.folder / "calibration.toml").rename(tmp_path / "c.toml")
    bpy.ops.rigtrace.load_take(directory=str(take.folder))
    scene = bpy.context.scene
    assert views.uncalibrated(scene) == ["cam01", "cam02", "cam03", "cam04"]
    assert all(view.video and view.masks for view in job().views)
    with pytest.raises(RuntimeError, match="cam01 is not calibrated"):
        bpy.ops.rigtrace.track()
    bpy.ops.rigtrace.load_calibration(filepath=str(calibration))
    assert bpy.ops.rigtrace.track.poll()
    assert job().views[2].camera.position == pytest.approx(take.cameras[2].position, abs=1e-5)


def test_units_and_up_can_be_given(loaded):
    path = str(loaded.folder / "calibration.toml")
    bpy.ops.rigtrace.load_calibration(filepath=path, units="OTHER", unit_length=0.5, up="Y")
    x, y, z = loaded.cameras[1].position / 2
    assert job().views[1].camera.position == pytest.approx((x, -z, y), abs=1e-5)
