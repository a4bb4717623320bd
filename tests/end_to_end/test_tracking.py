import shutil

import bpy
import numpy as np
import psutil
import pytest

import rigtrace
from rigtrace.addon.actors import corrections
from rigtrace.addon.cameras import views
from rigtrace.addon.capture import review
from rigtrace.addon.runs import run_journals, tracking_tasks
from rigtrace.addon.runs.run_monitor import RunMonitor
from rigtrace.addon.runs.staged_run import Run
from rigtrace.core import assets
from rigtrace.core.errors import RigtraceError
from support import stage
from support.command_line import wait_for_the_solve

pytestmark = pytest.mark.usefixtures("french", "add_on")


def test_a_script_gets_keys_shapes_and_a_review_that_survive_saving(tracked):
    scene = bpy.context.scene
    assert stage.keyed_frames() == list(range(1, 13))
    assert {kind for _, kind in stage.keys().values()} == {"GENERATED"}
    assert stage.error(tracked, range(1, 13)) < stage.CLOSE
    assert len(stage.shapes()) == 12
    assert review.quality(scene, stage.actor()).frames.tolist() == list(range(1, 13))
    observed, outline = review.contours(scene, scene.rigtrace.views[2], 7)
    assert np.median(np.linalg.norm(observed[:, None] - outline, axis=-1).min(axis=1)) < 4


def test_one_step_backward_changes_one_frame(tracked):
    before, shapes = stage.keys(), stage.shapes()
    bpy.context.scene.frame_set(8)
    bpy.context.scene.rigtrace.surface = False
    bpy.ops.rigtrace.track(direction="BACKWARD", one_frame=True)
    assert stage.changed(before)[1] == {7}
    assert bpy.context.scene.frame_current == 7
    del shapes["Rigtrace 0007"]
    assert stage.shapes() == shapes


def test_the_artists_action_is_set_aside_untouched(loaded):
    stage.turn(stage.ARM, 1, 2)
    own, before = stage.armature().animation_data.action, stage.keys()
    bpy.ops.rigtrace.track(frame_end=2)
    assert stage.armature().animation_data.action != own
    assert own.use_fake_user
    stage.armature().animation_data.action = own
    assert stage.keys() == before


def test_frames_without_footage_are_refused(loaded):
    with pytest.raises(RuntimeError, match="frames 1 to 12"):
        bpy.ops.rigtrace.track(frame_end=13)
    with pytest.raises(RuntimeError, match="no frame before 1"):
        bpy.ops.rigtrace.track(direction="BACKWARD")


def under_way():
    """A run with one frame or more written, whose worker is frozen before it can finish."""
    scene = bpy.context.scene
    monitor = RunMonitor(scene, tracking_tasks.track(scene, range(1, 13)))
    (worker,) = psutil.Process().children()
    while not monitor.run.done:
        monitor.run.advance(1)
    worker.suspend()
    return monitor, worker


def assert_idle():
    assert Run.current is None
    assert not psutil.Process().children()


def test_stopping_keeps_the_finished_frames(loaded):
    monitor, _ = under_way()
    assert not bpy.ops.rigtrace.track.poll()
    bpy.ops.rigtrace.stop()
    monitor.run.finish()
    assert_idle()
    assert stage.keyed_frames() == sorted(monitor.run.done)
    assert bpy.ops.rigtrace.track.poll()


def test_a_dead_worker_is_reported(loaded):
    monitor, worker = under_way()
    worker.kill()
    with pytest.raises(RigtraceError, match="ended unexpectedly"):
        monitor.run.finish()
    assert_idle()
    assert stage.keyed_frames()


@pytest.mark.parametrize("finals", [0, 3])
@pytest.mark.parametrize("killed", [False, True])
def test_interrupting_the_solve_keeps_every_frame(loaded, finals, killed):
    scene = bpy.context.scene
    monitor = RunMonitor(scene, tracking_tasks.track(scene, range(1, 13)))
    (worker,) = psutil.Process().children()
    wait_for_the_solve(monitor.run.journal, finals)
    worker.suspend()
    if killed:
        worker.kill()
        with pytest.raises(RigtraceError, match="ended unexpectedly"):
            monitor.run.finish()
    else:
        bpy.ops.rigtrace.stop()
        monitor.run.finish()
    assert_idle()
    assert stage.keyed_frames() == list(range(1, 13))
    assert stage.error(loaded, range(1, 13)) < stage.CLOSE
    assert not corrections.corrected_frames(scene, stage.actor())
    scene.frame_set(2)
    assert bpy.ops.rigtrace.solve_nearby.poll() == bool(finals)
    assert bpy.ops.rigtrace.keep_pose() == {"FINISHED"}


def test_deleting_the_rig_ends_the_run(loaded):
    monitor, _ = under_way()
    bpy.data.objects.remove(stage.armature())
    with pytest.raises(RigtraceError, match="'Zoë' was deleted"):
        monitor.run.finish()
    assert_idle()


@pytest.mark.parametrize("leave", [bpy.ops.wm.read_homefile, rigtrace.unregister])
def test_leaving_ends_the_run(loaded, leave, tmp_path):
    under_way()
    leave()
    assert_idle()
    assert not list((tmp_path / "runs").iterdir())


def test_frames_are_recovered_after_a_crash(loaded, tmp_path):
    saved = str(tmp_path / "shot.blend")
    bpy.ops.wm.save_as_mainfile(filepath=saved)
    bpy.ops.rigtrace.track(frame_end=4)
    stage.turn(stage.ARM, 2, 10, key=False)
    bpy.ops.rigtrace.refit()
    keys, shapes = stage.keys(), stage.shapes()
    assert not bpy.ops.rigtrace.recover.poll()
    shutil.copytree(tmp_path / "runs", tmp_path / "at the crash")
    bpy.ops.wm.open_mainfile(filepath=saved)
    shutil.copytree(tmp_path / "at the crash", tmp_path / "runs", dirs_exist_ok=True)

    bpy.ops.rigtrace.recover()
    assert (stage.keys(), stage.shapes()) == (keys, shapes)
    bpy.ops.wm.save_mainfile()
    assert not run_journals.recoverable(bpy.context.scene)
    assert not list((tmp_path / "runs").iterdir())


def test_a_bare_mesh_is_shown_the_way_and_bound(loaded):
    mesh = stage.armature().children[0]
    mesh.modifiers.clear()
    mesh.vertex_groups.clear()
    mesh.parent = None
    with pytest.raises(RuntimeError, match="Automatic Weights"):
        bpy.ops.rigtrace.track()
    mesh.select_set(True)
    stage.armature().select_set(True)
    bpy.ops.rigtrace.bind_mesh()
    assert mesh.find_armature() == stage.armature()
    assert not stage.actor().warnings


def test_find_pose_brings_a_rig_onto_the_footage(loaded):
    bpy.context.scene.frame_set(10)
    stage.armature().location = (0.8, -0.5, 0)
    bpy.ops.rigtrace.find_pose()
    assert stage.keyed_frames() == [10]
    assert stage.error(loaded, [10]) < 2 * stage.CLOSE


def test_the_default_body_is_added_and_fitted_to_the_demo():
    scene = bpy.context.scene
    bpy.ops.rigtrace.load_take(directory=str(assets.path("demo")))
    scene.frame_end = 3
    bpy.ops.rigtrace.add_default_body()
    armature = scene.rigtrace.actors[0].armature
    length = armature.data.bones[stage.ARM].length
    bpy.ops.rigtrace.fit_body()
    assert [each for each in scene.objects if each.type == "ARMATURE"] == [armature]
    assert armature.data.bones[stage.ARM].length != pytest.approx(length, abs=1e-4)
    hips = np.array(armature.matrix_world @ armature.pose.bones["mixamorig:Hips"].head)
    assert np.linalg.norm(hips[:2]) > 0.5
    for view in views.read_views(scene):
        assert np.abs(view.camera.project(hips) / view.camera.size - 0.5).max() < 0.45
