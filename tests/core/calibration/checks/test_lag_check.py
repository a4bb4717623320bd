from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.checks import footage_diagnosis
from rigtrace.core.calibration.checks.lag_check import second_frames, suspects_lag
from rigtrace.core.evidence.people.multi_view import triangulate_person
from rigtrace.core.formats.timeline import Timeline
from rigtrace.core.job.job import Job, View
from support.detections import CAMERAS, detection, turned_camera

VIEWS = tuple(View(camera, video="video") for camera in CAMERAS[:2])


@pytest.mark.parametrize(
    ("lag", "turn", "amplitude", "is_suspect"),
    [
        (0.05, 0, 0.2, True),
        (-0.05, 0.005, 0.2, True),
        (0.015, 0, 0.2, False),
        (0, 0.02, 0.2, False),
        (0.2, 0, 0.002, False),
    ],
    ids=["early", "late and bumped", "within a frame", "only bumped", "standing still"],
)
def test_only_a_lag_that_shows_is_suspected(rest_landmarks, lag, turn, amplitude, is_suspect):
    """The person bobs up and down, and the second camera is faulty."""
    filming = CAMERAS[0], turned_camera(CAMERAS[1], (turn, 0, 0))

    def person(time):
        shown = [
            rest_landmarks + np.array([0, 0, amplitude * np.sin(3 * t)]) for t in (time, time + lag)
        ]
        seen = [detection(*each, round(100 * time))[1] for each in zip(filming, shown)]
        return triangulate_person(list(zip(CAMERAS, seen)), shown[0])

    movements = [(person(time), person(time + 0.13), 0.13) for time in range(8)]
    assert suspects_lag(VIEWS, movements) == is_suspect


def test_only_a_long_take_with_fixed_cameras_is_looked_at_where_the_diagnosis_is(monkeypatch):
    monkeypatch.setattr(footage_diagnosis, "view_timeline", lambda view: Timeline.of_pictures(9000))
    job = Job(VIEWS, (), tuple(range(1, 301)), 30.0, checks_cameras=True)
    assert second_frames(job, [1, 300]) == {1: 5, 300: 296}
    assert list(second_frames(replace(job, frames=range(1, 9001)), [1, 2000, 4000])) == [1, 2000]
    moving = (*VIEWS, replace(VIEWS[0], path={1: np.eye(4)}))
    for change in ({"frames": job.frames[:100]}, {"checks_cameras": False}, {"views": moving}):
        assert not second_frames(replace(job, **change), [1, 50])
