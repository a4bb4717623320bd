from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.default_body import default_body
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.errors import RigtraceError
from rigtrace.core.retargeting.rotation_transfer import retarget
from support.tracking import bone


def test_retargeted_limbs_point_the_same_way_whatever_the_axes(take_model, cycle):
    y_up = np.eye(4)[[0, 2, 1, 3]] * [1, -1, 1, 1]
    body = default_body()
    turns = retarget(
        replace(take_model.skeleton, rest=y_up @ take_model.skeleton.rest),
        cycle[9:10],
        body.skeleton,
        "a",
    )
    pose = replace(Pose.rest(len(body.skeleton)), rotations=turns[0])
    for pair in (
        ("LeftArm", "LeftForeArm"),
        ("RightForeArm", "RightHand"),
        ("LeftLeg", "LeftFoot"),
    ):
        ours, theirs = (
            np.subtract(*own.skeleton.joints(posed)[[bone(own, name) for name in pair]])
            for own, posed in ((body, pose), (take_model.body, cycle[9]))
        )
        assert ours @ theirs > 0.995 * np.linalg.norm(ours) * np.linalg.norm(theirs)


def test_motion_of_an_unrelated_rig_is_refused(take_model):
    stick = type(take_model.skeleton).unconstrained(("a",), [-1], np.eye(4)[None])
    with pytest.raises(RigtraceError, match="bones of 'wag'"):
        retarget(stick, [Pose.rest(1)], take_model.skeleton, "wag")
