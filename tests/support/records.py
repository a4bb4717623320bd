"""Jobs and records with made-up numbers, for tests of what stores and shows them."""

import dataclasses

import numpy as np

from rigtrace.core.body.skeleton import Pose
from rigtrace.core.job.job import Actor, Job, View
from rigtrace.core.job.records import ActorResult, FrameResult

from . import synthetic


def small_job(frames=range(1, 13), **fields):
    body = synthetic.mannequin(around=3)
    actor = Actor("Zoë", body, Pose.rest(len(body.skeleton)))
    views = tuple(View(camera) for camera in synthetic.camera_ring(2))
    return Job(views, (actor,), tuple(frames), 30.0, **fields)


def frame_result(frame, bones=20, **fields):
    values = {"offsets": None, "fit_mm": float(frame), "doubt": np.zeros(bones)} | fields
    actor = ActorResult(Pose.rest(bones), **{"searched": np.zeros(bones, bool)} | values)
    return FrameResult(frame, {"Zoë": actor}, {"pose": 0.25 * frame})


def assert_same(a, b):
    """Equal in type and value, all the way down."""
    assert type(a) is type(b)
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, list | tuple):
        for x, y in zip(a, b, strict=True):
            assert_same(x, y)
    elif isinstance(a, np.ndarray | float):
        np.testing.assert_array_equal(a, b, strict=True)
    else:
        assert a == b
