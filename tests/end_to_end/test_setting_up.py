import shutil

import bpy
import cv2
import numpy as np
import pytest

from rigtrace.addon.cli import main
from rigtrace.addon.footage.camera_conversion import read_camera
from rigtrace.core import assets
from rigtrace.core.formats.footage_probe import pictures_at
from rigtrace.core.formats.media import read_picture
from rigtrace.core.formats.take import read_take
from rigtrace.core.job.job import Board
from support import scenes, stage
from support.setting_up import film_board, overhead
from support.synthetic import write_video

pytestmark = pytest.mark.usefixtures("french", "add_on")


def listed():
    return bpy.context.scene.rigtrace.views


def test_a_flash_sets_the_offsets_and_the_frame_range(tmp_path):
    for name, at in (("left", 9), ("right", 4)):
        pictures = [np.full((48, 64, 3), 60 + 80 * (i == at), np.uint8) for i in range(20)]
        write_video(tmp_path / "videos" / f"{name}.mp4", pictures, 25)
    bpy.ops.rigtrace.load_take(directory=str(tmp_path))
    bpy.ops.rigtrace.find_sync()
    assert [view.offset for view in listed()] == pytest.approx([0.2, 0])
    scene = bpy.context.scene
    assert scene.frame_end == 15
    scene.frame_start, scene.frame_end = 3, 11
    bpy.ops.rigtrace.find_sync()
    assert (scene.frame_start, scene.frame_end) == (3, 11)


def test_a_board_calibrates_a_take_that_had_no_calibration(tmp_path):
    cameras = overhead(2)
    film_board(tmp_path / "board", cameras, Board((7, 6), 0.06))
    for camera in cameras:  # the take itself is at half the size
        write_video(tmp_path / "videos" / f"{camera.name}.mp4", [np.zeros((240, 320, 3), "u1")] * 3)
    bpy.ops.rigtrace.load_take(directory=str(tmp_path))
    bpy.ops.rigtrace.calibrate_from_board(
        directory=str(tmp_path / "board"), squares=(7, 6), square_size=0.06
    )
    for view, true in zip(listed(), cameras, strict=True):
        assert not view.uncalibrated
        assert read_camera(view).focal[0] == pytest.approx(true.focal[0] / 2, rel=0.03)
        assert np.linalg.norm(read_camera(view).position - true.position) < 0.04


def test_the_actor_calibrates_real_cameras(tmp_path):
    demo = read_take(assets.path("demo"))
    (tmp_path / "videos").mkdir()
    for view in demo.views:
        shutil.copy(view.video, tmp_path / "videos")
    bpy.ops.rigtrace.load_take(directory=str(tmp_path))
    bpy.ops.rigtrace.calibrate_from_actor(height=1.75)
    found = np.array([read_camera(view).position for view in listed()])
    true = np.array([view.camera.position for view in demo.views])
    apart = [np.linalg.norm(each - np.roll(each, 1, axis=0), axis=1) for each in (found, true)]
    assert apart[0] == pytest.approx(apart[1], rel=0.15)
    assert found[:, 2] == pytest.approx(true[:, 2], abs=0.5)


def test_one_camera_is_placed_from_the_actor_with_the_lens_that_was_entered(tmp_path):
    (tmp_path / "videos").mkdir()
    shutil.copy(read_take(assets.path("demo")).views[0].video, tmp_path / "videos")
    bpy.ops.rigtrace.load_take(directory=str(tmp_path))
    (view,) = listed()
    view.camera.data.lens *= 1.2
    focal = read_camera(view).focal
    bpy.ops.rigtrace.calibrate_from_actor(height=1.75, keep_lenses=True)
    assert not view.uncalibrated and read_camera(view).focal == pytest.approx(focal)
    assert 0.5 < read_camera(view).position[2] < 3


def test_refining_turns_a_knocked_camera_back(tracked):
    view, joints = listed()[1], stage.joints(tracked, 1)
    true = read_camera(view).project(joints)
    view.camera.rotation_euler.z += 0.025
    bpy.ops.rigtrace.refine_cameras()
    bpy.context.view_layer.update()
    assert np.linalg.norm(read_camera(view).project(joints) - true, axis=1).mean() < 1


def test_check_names_a_copied_video_and_fails(take_copy, capfd):
    videos = [view.video for view in read_take(take_copy.folder).views]
    shutil.copy(videos[0], videos[2])
    assert main(["check", str(take_copy.folder), "--cameras", "cam01,cam03"]) == 1
    assert "cam01 and cam03 show the same footage" in capfd.readouterr().out


def test_real_videos_alone_are_tracked_on_a_level_floor_and_rescaled_later(tmp_path, capfd):
    videos = [str(view.video) for view in read_take(assets.path("demo")).views[:2]]
    output, taller = tmp_path / "out.blend", tmp_path / "taller.blend"
    assert main(["track", *videos, "-o", str(output), "--quality", "draft", "--hands", "off"]) == 0
    assert "assumed to be 1.72 m tall" in capfd.readouterr().err
    assert main(["adjust", str(output), "--height", "1.9", "-o", str(taller)]) == 0
    shapes = []
    for path in (output, taller):
        bpy.ops.wm.open_mainfile(filepath=str(path))
        shapes.append(scenes.shown_at(50))
        pixels = read_camera(listed()[0]).project(shapes[-1])
        shapes.append(pixels)
    assert abs(shapes[0][:, 2].min()) < 0.03 and 1.05 < np.ptp(shapes[2]) / np.ptp(shapes[0]) < 1.2
    assert np.abs(shapes[1] - shapes[3]).max() < 0.05


def test_one_real_video_gives_a_body_of_the_stated_height_on_the_floor(tmp_path, capfd):
    video, output = read_take(assets.path("demo")).views[0].video, tmp_path / "one.blend"
    options = "--frames", "1-40", "--quality", "draft", "--hands", "off", "--height", "1.8"
    assert main(["track", str(video), "-o", str(output), *options]) == 0
    assert "depth is an estimate" in capfd.readouterr().err
    bpy.ops.wm.open_mainfile(filepath=str(output))
    heights = scenes.shown_at(20)[:, 2]
    assert abs(heights.min()) < 0.03 and 1.65 < heights.max() < 1.82


def test_real_videos_that_are_exchanged_are_mended_and_tracked(tmp_path, capfd):
    take, output = shutil.copytree(assets.path("demo"), tmp_path / "take"), tmp_path / "out.blend"
    views = read_take(take).views
    first, second = (view.video for view in views[:2])
    first.rename(spare := tmp_path / "spare")
    second.rename(first)
    spare.rename(second)
    options = "--frames", "1-12", "--quality", "draft", "--hands", "off"
    assert main(["track", str(take), "-o", str(output), *options]) == 0
    names = [view.camera.name for view in views]
    assert f"videos of {names[0]} and {names[1]} are exchanged" in capfd.readouterr().err
    bpy.ops.wm.open_mainfile(filepath=str(output))
    assert [view.video[-9:] for view in listed()[:2]] == [second.name, first.name]
    assert 1.6 < np.ptp(scenes.shown_at(10)[:, 2]) < 1.85


def test_videos_that_started_at_different_times_are_synced_and_tracked(take, tmp_path, capfd):
    """Each camera has some pictures of the empty set before the action, and all see one flash."""
    early = [3, 0, 5, 1]
    shutil.rmtree(take.folder / "masks")
    for view, count in zip(read_take(take.folder).views, early, strict=True):
        pictures = list(pictures_at(view.video, range(12)))
        pictures[9] = cv2.convertScaleAbs(pictures[9], beta=60)
        write_video(view.video, [read_picture(view.background)] * count + pictures)
    output = tmp_path / "out.blend"
    options = ["--sync", "--frames", "1-6", "--no-surface"]
    assert main(["track", str(take.folder), "-o", str(output), *options]) == 0
    assert "Synced from a flash" in capfd.readouterr().err
    bpy.ops.wm.open_mainfile(filepath=str(output))
    assert [view.offset * take.fps for view in listed()] == pytest.approx(early, abs=0.01)
    assert stage.keyed_frames() == [1, 2, 3, 4, 5, 6]
    assert stage.error(take, range(1, 7)) < stage.CLOSE
