import numpy as np

from rigtrace.core.job.job import Actor
from rigtrace.core.job.records import Cameras
from support.setting_up import knocked, only, run_task
from support.tracking import job_for


def test_refining_mends_only_the_camera_that_moved(short_take):
    job = job_for(short_take)
    actor = Actor(
        "figure",
        short_take.body,
        short_take.poses[0],
        references=dict(enumerate(short_take.poses, 1)),
    )
    records = run_task("refine_cameras", knocked(job).views, job.frames, short_take.fps, [actor])
    (mended,) = only(Cameras, records)[0].cameras
    joints, true = short_take.joints(2), job.views[1].camera
    before, after = (
        np.linalg.norm(camera.project(joints) - true.project(joints), axis=1).mean()
        for camera in (knocked(job).views[1].camera, mended)
    )
    assert mended.name == "cam02" and before > 6 and after < 0.7
