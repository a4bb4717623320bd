from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.checks.diagnosis import diagnose
from rigtrace.core.formats.take import read_take
from rigtrace.core.geometry.camera_update import in_transformed_world, updated_camera
from rigtrace.core.job.job import Actor
from rigtrace.core.job.records import Cameras, Finding, Notice, TurnedCameras
from rigtrace.core.outputs.report import report
from support.setting_up import FPS, dance, landmark_track, only, ring, run_task, tracks
from support.synthetic import mannequin_take, write_video
from support.tracking import job_for, track

KNOCK = np.array([0.012, 0.012, 0.015, 0, 0, 0])


def findings(cameras, seen):
    return [(f.camera, f.kind) for f in diagnose(cameras, [[one] for one in seen], FPS)]


@pytest.mark.parametrize("count", [2, 3, 6])
def test_sound_cameras_pass(count):
    assert findings(ring(6)[:count], tracks(ring(6)[:count])) == []


def test_a_single_frame_can_be_checked():
    seen = [
        replace(one, times=one.times[:1], pixels=one.pixels[:1], weights=one.weights[:1])
        for one in tracks(ring())
    ]
    assert findings(ring(), seen) == []


@pytest.mark.parametrize(("frames", "lag"), [(1, "1 frame"), (2, "2 frames"), (20, "20 frames")])
def test_a_view_that_is_out_of_sync_is_named_with_its_lag(frames, lag):
    seen = [[one] for one in tracks(ring(), [0, frames, 0, 0])]
    (finding,) = diagnose(ring(), seen, FPS)
    assert (finding.camera, finding.kind) == ("cam02", "sync")
    assert f"{lag} early" in finding.text


@pytest.mark.parametrize("size", [1, 10])
def test_a_camera_that_moved_is_named(size):
    cameras = ring()
    cameras[3] = updated_camera(cameras[3], size * KNOCK)
    assert findings(cameras, tracks(ring())) == [("cam04", "disagrees")]


@pytest.mark.parametrize(
    ("count", "size", "suspects"),
    [(4, 1, {"cam03"}), (4, 0.5, {"cam01", "cam03"}), (3, 1, {"cam01", "cam02", "cam03"})],
)
def test_every_camera_that_may_be_the_one_that_moved_is_named(count, size, suspects):
    cameras = ring(count)
    cameras[2] = updated_camera(cameras[2], size * KNOCK)
    (finding,) = diagnose(cameras, [[one] for one in tracks(ring(count))], FPS)
    assert {camera.name for camera in cameras if camera.name in finding.text} == suspects


def test_exchanged_videos_are_named():
    seen = tracks(ring(5))
    seen[1], seen[2] = seen[2], seen[1]
    assert findings(ring(5), seen) == [("cam02", "swapped"), ("cam03", "swapped")]


def test_the_wrong_unit_is_noticed():
    cameras = [in_transformed_world(camera, np.eye(3), np.zeros(3), 10) for camera in ring()]
    assert findings(cameras, tracks(ring())) == [("cam01", "scale")]


def test_on_real_footage_it_finds_the_knock_a_copy_and_an_empty_view(demo, tmp_path):
    first, second = demo.views[:2]
    copy = replace(first, camera=replace(updated_camera(first.camera, np.ones(6)), name="copy"))
    write_video(tmp_path / "wall.mp4", [np.full((192, 108, 3), 90, np.uint8)] * 60, 60)
    wall = replace(updated_camera(second.camera, np.ones(6)), name="wall", size=(108, 192))
    views = [*demo.views, copy, replace(second, camera=wall, video=tmp_path / "wall.mp4")]
    found = only(Finding, run_task("check", views, range(1, 61), demo.fps))
    assert [(finding.camera, finding.kind) for finding in found] == [
        ("copy", "duplicate"),
        ("wall", "unseen"),
        (demo.views[2].camera.name, "disagrees"),
    ]


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    return mannequin_take(tmp_path_factory.mktemp("refine"), frames=4)


def test_a_copied_calibration_is_found_without_a_person(take):
    views = [replace(view, video=None) for view in read_take(take.folder).views]
    views[2] = replace(views[2], camera=replace(views[0].camera, name="cam03"))
    records = run_task("check", views, [1, 2], take.fps)
    assert [(f.camera, f.kind) for f in only(Finding, records)] == [("cam03", "duplicate")]
    assert "not compared" in only(Notice, records)[0].text


def knocked(job):
    views = list(job.views)
    views[1] = replace(views[1], camera=updated_camera(views[1].camera, KNOCK))
    return replace(job, views=tuple(views))


def test_refining_mends_only_the_camera_that_moved(take):
    job = job_for(take)
    actor = Actor("figure", take.body, take.poses[0], references=dict(enumerate(take.poses, 1)))
    records = run_task("refine_cameras", knocked(job).views, job.frames, take.fps, [actor])
    (mended,) = only(Cameras, records)[0].cameras
    joints, true = take.joints(2), job.views[1].camera
    before, after = (
        np.linalg.norm(camera.project(joints) - true.project(joints), axis=1).mean()
        for camera in (knocked(job).views[1].camera, mended)
    )
    assert mended.name == "cam02" and before > 6 and after < 0.7


def test_the_reports_residual_is_of_the_camera_as_calibrated(take):
    job = job_for(take, frames=[1, 2])
    results = track(job)
    sound = report(results, job)["residual_px"]
    allowed = report([TurnedCameras((job.views[1].camera,)), *results], knocked(job))["residual_px"]
    assert max(sound.values()) < 1
    assert allowed.pop("cam02") > 3 * sound.pop("cam02") and allowed == sound


def test_a_view_that_followed_someone_else_is_cleared_by_a_second_look():
    seen = [[one] for one in tracks(ring())]
    seen[1] = [landmark_track(ring()[1], np.add(dance()[::-1], (0, 0, 0.5)))]
    assert [finding.camera for finding in diagnose(ring(), seen, FPS)] == ["cam02"]
    assert not only(Finding, diagnose(ring(), seen, FPS, lambda view, scene: True))
