import numpy as np
import pytest

from rigtrace.core.body.default_body import default_body
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.formats.take import read_take
from rigtrace.core.job.job import Job, Settings
from rigtrace.core.job.records import FittedBody
from rigtrace.core.worker.task_table import run
from support.keypoints import (
    keypoint_take,
)
from support.tracking import bone


def test_a_default_body_is_fitted_to_keypoints_alone(tmp_path):
    body = default_body({"height": 1.55})
    poses = [Pose.rest(len(body.skeleton))] * 2
    take = keypoint_take(tmp_path, poses=poses, body=body)
    job = Job(read_take(tmp_path).views, (), (1, 2), 30, Settings(), "fit_bodies")
    (fitted,) = (each for each in run(job) if isinstance(each, FittedBody))
    assert fitted.shape["height"] == pytest.approx(1.55, abs=0.05)
    wrist = bone(body, "LeftHand")
    joints = fitted.body.skeleton.joints(fitted.pose)
    assert np.linalg.norm(joints[wrist] - take.joints(1)[wrist]) < 0.02
