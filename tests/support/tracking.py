"""Runs the tracker on a synthetic take, in this process."""

from dataclasses import replace

import numpy as np

from rigtrace.core.formats.take import read_take
from rigtrace.core.job.job import Actor, Job, Settings
from rigtrace.core.job.records import FrameResult
from rigtrace.core.worker.task_table import run


def job_for(take, frames=None, actor=None, views=None, **settings):
    """`actor` and `views` are changes to the actor and to every view."""
    frames = tuple(frames or range(1, len(take.poses) + 1))
    first = replace(Actor("figure", take.body, take.poses[frames[0] - 1]), **(actor or {}))
    seen = tuple(replace(view, **(views or {})) for view in read_take(take.folder).views)
    return Job(seen, (first,), frames, take.fps, Settings(**settings))


def track(job, done=()):
    return [record for record in run(job, done) if isinstance(record, FrameResult)]


def assert_same(results, expected):
    assert [result.frame for result in results] == [result.frame for result in expected]
    for a, b in zip(results, expected):
        for name, actor in a.actors.items():
            assert np.array_equal(actor.pose.rotations, b.actors[name].pose.rotations)
            assert np.array_equal(actor.offsets, b.actors[name].offsets)


def joint_errors(take, results, actor="figure"):
    """(F, J) metres."""
    found = [take.body.skeleton.joints(result.actors[actor].pose) for result in results]
    return np.linalg.norm(np.array(found) - [take.joints(r.frame) for r in results], axis=-1)


def bone(body, name):
    return body.skeleton.names.index("mixamorig:" + name)
