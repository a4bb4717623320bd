"""Cameras that move."""

import bpy
import numpy as np
import pytest

from rigtrace.addon.cameras import camera_animation, views
from rigtrace.core.job.records import CameraPaths
from support import moving, stage
from support.stage import plain_job

pytestmark = pytest.mark.usefixtures("french", "add_on")


def solve(frames, last):
    """Write a path for cam01 as a run up to `last` would. It goes more than once round."""
    spots = {f: (3 * np.sin(0.7 * f), -3 * np.cos(0.7 * f), 1.5) for f in frames}
    path = {f: moving.looking("cam01", spot).camera_from_world for f, spot in spots.items()}
    camera_animation.write(bpy.context.scene, plain_job(last), [CameraPaths({"cam01": path})])
    return path


def test_a_solved_path_is_keyed_and_read_back_without_its_lost_frames(loaded):
    path, scene = solve([*range(1, 5), *range(7, 13)], 12), bpy.context.scene
    scene.frame_set(9)
    assert views.read_views(scene)[0].camera.camera_from_world == pytest.approx(path[9], abs=1e-5)
    moved, still = plain_job().views[:2]
    assert list(moved.path) == list(path)
    assert np.allclose(list(moved.path.values()), list(path.values()), atol=1e-5)
    assert moved.camera.camera_from_world == pytest.approx(path[1], abs=1e-5)
    assert (moved.background, still.path) == (None, None)
    assert scene.frame_current == 9


def test_a_path_is_solved_again_from_its_start_when_it_is_too_short_or_cleared(loaded):
    path = solve(range(1, 7), 6)
    bpy.context.scene.frame_set(5)
    assert plain_job(6).views[0].path
    for _ in range(2):
        view = plain_job(7).views[0]
        assert view.path is None
        assert view.camera.camera_from_world == pytest.approx(path[1], abs=1e-5)
        if bpy.ops.rigtrace.clear_paths.poll():
            bpy.ops.rigtrace.clear_paths()
    assert plain_job(6).views[0].path is None


def test_a_path_does_not_outlive_the_offset_it_was_solved_at(loaded):
    solve(range(1, 13), 12)
    bpy.context.scene.rigtrace.views[0].offset = 0.1
    assert plain_job(6).views[0].path is None


def test_loading_a_calibration_replaces_a_solved_path(loaded):
    solve(range(1, 13), 12)
    bpy.ops.rigtrace.load_calibration(filepath=str(loaded.folder / "calibration.toml"))
    bpy.context.scene.frame_set(4)
    view = plain_job().views[0]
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
    _, followed, keyed_once, _ = plain_job().views
    assert followed.camera_at(12).position == pytest.approx((12, 2, 1), abs=1e-5)
    assert followed.camera.position == pytest.approx((1, 2, 1), abs=1e-5)
    assert keyed_once.path is None
    assert stage.armature().pose.bones[stage.ARM].matrix_basis == posed
    assert len(bpy.data.scenes) == 1
