from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body import landmarks
from rigtrace.core.body.humanoid import recognise
from rigtrace.core.body.skinning import skin
from rigtrace.core.calibration.checks import lag_check
from rigtrace.core.errors import RigtraceError
from rigtrace.core.job.job import Actor, Job
from rigtrace.core.job.records import CheckedCameras, FittedBody, FrameResult, Notice, TurnedCameras
from rigtrace.core.tracking.body_fitting.body_fit import fit_bodies
from rigtrace.core.worker.task_table import run
from support import synthetic
from support.detections import turned_camera


@pytest.fixture(scope="module")
def fitting(demo):
    return list(fit_bodies(Job(demo.views, (), (1, 20, 40, 60), demo.fps, task="fit_bodies")))


@pytest.fixture(scope="module")
def fitted(fitting):
    (only,) = [record for record in fitting if isinstance(record, FittedBody)]
    return only


@pytest.mark.slow
def test_the_demo_man_gets_his_size_and_his_pose(fitted, man, view_images):
    assert 1.7 < fitted.shape["height"] < 1.85
    body = fitted.body
    marks = landmarks.attach(body, recognise(body.skeleton)).points(body.skeleton, fitted.pose)
    assert np.linalg.norm(marks - man.points, axis=1)[landmarks.LIMB_JOINTS].mean() < 0.045
    camera = view_images[1].camera
    x, y = camera.project(skin(body, fitted.pose)).astype(int).T
    assert (man.detections_2d[camera.name].mask((0, 0, *camera.size))[y, x] > 127).mean() > 0.8


@pytest.mark.slow
def test_the_demo_is_tracked_with_no_masks_and_its_knocked_camera_reported(demo, fitted):
    actor = Actor("man", fitted.body, fitted.pose)
    records = list(run(Job(demo.views, (actor,), tuple(range(1, 9)), demo.fps)))
    fits = [r.actors["man"].fit_mm for r in records if isinstance(r, FrameResult)]
    assert len(fits) == 8
    assert 0 < max(fits) < 15
    (warning,) = [r.text for r in records if isinstance(r, Notice) and r.warning]
    assert warning.startswith(demo.views[2].camera.name)


@pytest.mark.slow
@pytest.mark.parametrize("has_body", [False, True])
def test_three_cameras_of_which_one_is_far_off_are_all_used(demo, fitted, has_body):
    first, second, _, third = demo.views[:4]
    views = (first, second, replace(third, camera=turned_camera(third.camera, (0.07, 0, 0))))
    actors = (Actor("man", fitted.body, fitted.pose),) if has_body else ()
    records = list((run if has_body else fit_bodies)(Job(views, actors, (1, 2, 3), demo.fps)))
    (warning,) = [r.text for r in records if isinstance(r, Notice) and r.warning]
    assert "the calibration is rough" in warning
    (turned,) = [record for record in records if isinstance(record, TurnedCameras)]
    found, told, true = (
        camera.project(skin(fitted.body, fitted.pose))
        for camera in (turned.cameras[2], views[2].camera, third.camera)
    )
    assert np.abs(found - true).max() < 0.3 * np.abs(told - true).max()


@pytest.mark.slow
@pytest.mark.parametrize("skipped", [0, 3])
def test_a_video_that_is_out_of_sync_is_mended_before_a_body_is_fitted(demo, skipped, monkeypatch):
    monkeypatch.setattr(lag_check, "_OPTIONS", lag_check.LagCheckOptions(min_seconds=1))
    views = (demo.views[0], replace(demo.views[1], offset=skipped / demo.fps), demo.views[3])
    job = Job(views, (), tuple(range(1, 96)), demo.fps, task="fit_bodies", checks_cameras=True)
    last = list(fit_bodies(job))[-1]
    assert isinstance(last, CheckedCameras if skipped else FittedBody)
    if skipped:
        assert [view.offset * demo.fps for view in last.mended] == pytest.approx([0], abs=1)


def test_footage_with_nobody_in_it_is_refused(demo, tmp_path):
    video = tmp_path / "empty.mp4"
    synthetic.write_video(video, [np.full((192, 108, 3), 90, np.uint8)] * 2)
    views = tuple(replace(view, video=video) for view in demo.views[:2])
    with pytest.raises(RigtraceError, match="same person in frame 1"):
        list(fit_bodies(Job(views, (), (1, 2), 30.0)))


@pytest.mark.slow
def test_one_calibrated_camera_gives_a_body_of_about_the_right_size(demo, fitted):
    records = fit_bodies(Job(demo.views[:1], (), (1, 20, 40), demo.fps))
    (alone,) = [record for record in records if isinstance(record, FittedBody)]
    assert alone.shape["height"] == pytest.approx(fitted.shape["height"], rel=0.12)


@pytest.mark.slow
def test_tracking_takes_the_fits_word_on_the_cameras(demo, fitting, fitted, monkeypatch):
    (turned,) = [record for record in fitting if isinstance(record, TurnedCameras)]
    (warning,) = [r.text for r in fitting if isinstance(r, Notice) and r.warning]
    assert [camera.name for camera in turned.cameras] == [demo.views[2].camera.name]
    assert warning.startswith(demo.views[2].camera.name)
    monkeypatch.delattr("rigtrace.core.evidence.people.association.associate_people")
    actor = Actor("man", fitted.body, fitted.pose)
    job = Job(demo.views, (actor,), tuple(range(1, 7)), demo.fps, turned=turned.cameras)
    records = list(run(job))
    assert [r.cameras for r in records if isinstance(r, TurnedCameras)] == [turned.cameras]

    # The network's crops are aimed a frame ahead, and resuming must aim them alike.
    results = [record for record in records if isinstance(record, FrameResult)]
    assert max(result.actors["man"].fit_mm for result in results) < 15
    resumed = [record for record in run(job, results[:4]) if isinstance(record, FrameResult)]
    assert np.array_equal(*(r[-1].actors["man"].pose.rotations for r in (results, resumed)))
