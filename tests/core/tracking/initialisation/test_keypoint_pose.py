from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.body_model import BodyModel, PosedBody
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.formats.take import read_take
from rigtrace.core.job.job import Actor, Job
from rigtrace.core.tracking.initialisation.keypoint_pose import from_keypoints
from support.bodies import with_root
from support.keypoints import (
    BODY,
    POSES,
    keypoint_take,
    seen,
    write_deeplabcut,
)


@pytest.mark.parametrize("human", [True, False], ids=["openpose", "deeplabcut, mapped"])
@pytest.mark.parametrize("turn", [(0, np.pi, 0), (2.5, 0, 1)])
def test_a_first_pose_is_found_whichever_way_the_actor_faces(tmp_path, human, turn):
    pose, rest = with_root(POSES[8], turn, (0.3, 0, -0.2)), Pose.rest(len(BODY.skeleton))
    take, chosen = keypoint_take(tmp_path, poses=[pose]), {}
    views = read_take(tmp_path).views
    if not human:
        chosen = {f"p{at}": at for at in range(len(BODY.skeleton))}
        views = [replace(v, keypoints=tmp_path / f"{v.camera.name}.csv") for v in views]
        for view in views:
            write_deeplabcut(view.keypoints, chosen, [[seen(view.camera, take.joints(1))]])
    actor, body_model = Actor("a", BODY, rest, keypoint_bones=chosen), BodyModel(BODY, rest)
    job, free = Job(tuple(views), (actor,), (1,), 30), np.ones(len(BODY.skeleton), bool)

    def found(*others):
        here, *rest_of = (
            PosedBody("a", body_model, body_model.posed(p), body_model.proxy.skin) for p in others
        )
        return list(from_keypoints(job, actor, here, free, 1, take.cameras, rest_of))

    (first,) = found(rest)
    assert np.linalg.norm(BODY.skeleton.joints(first) - take.joints(1), axis=1).mean() < 0.02
    assert not found(rest, pose)
