from dataclasses import replace

import numpy as np

from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.job.job import Actor, Job
from rigtrace.core.job.observations import ActorObservations
from rigtrace.core.job.records import ActorResult, FrameResult
from rigtrace.core.tracking.finishing.identity_correction import settle_identities
from support import synthetic


def test_exchanged_actors_get_back_their_poses_observations_and_contours(body):
    start = synthetic.motion(body, 1)[0]
    people = [
        ActorResult(
            replace(start, translations=start.translations + np.eye(20, 1) * (x, 0, 0)),
            None,
            1.0,
            np.zeros(20),
            np.zeros(20, bool),
            ActorObservations(rays={view: None}, surface=np.ones((1, 4))),
            colours=np.full((4, 3), shade),
        )
        for x, shade, view in ((-1, 3.8, "left"), (1, 4.8, "right"))
    ]
    owners = {"cam": np.array([0, 0, 1], np.uint8)}
    tracked = {
        frame: FrameResult(
            frame, dict(zip("ba" if frame > 20 else "ab", people)), {}, owners=owners
        )
        for frame in range(1, 31)
    }
    job = Job((), tuple(Actor(name, body, start) for name in "ab"), tuple(tracked), 30.0)
    *results, notice = settle_identities(job, 2 * [BodyModel(body, start)], tracked)
    assert [result.frame for result in results] == list(range(21, 31))
    assert "from 21 to 30" in notice.text
    given = results[0].actors["a"]
    joints = [body.skeleton.joints(each.pose) for each in (given, people[0])]
    assert np.linalg.norm(joints[0] - joints[1], axis=1).mean() < 0.02
    assert list(given.observations.rays) == ["left"] and given.observations.surface is None
    assert results[0].owners["cam"].tolist() == [1, 1, 0]
