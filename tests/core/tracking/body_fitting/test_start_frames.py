import numpy as np
import pytest

from rigtrace.core.body.skeleton import Pose
from rigtrace.core.evidence.people.association import PersonTrack
from rigtrace.core.evidence.people.person import Person
from rigtrace.core.tracking.body_fitting.start_frames import are_ever_apart, usable_frames

FRAMES = [1, 20, 40]


@pytest.fixture
def track(body_model):
    points = body_model.posed(Pose.rest(20)).points(body_model.landmarks)

    def make(supports, places=(0, 0, 0)):
        people = (
            Person(points, np.ones(33), np.eye(3)[0] * x, None, s) for s, x in zip(supports, places)
        )
        return PersonTrack({frame: each for frame, each in zip(FRAMES, people) if each.support})

    return make


def starts(tracks, keep_first=False):
    return [frames[0] for frames in usable_frames(tracks, FRAMES, keep_first)]


def test_the_first_frame_is_kept_if_it_is_nearly_the_best(track):
    assert starts([track([3.2, 4, 4])]) == [1]
    assert starts([track([2, 3.8, 4])]) == [20]
    assert starts([track([2, 3.8, 4])], keep_first=True) == [1]


def test_people_start_together_where_they_are_apart(track):
    tracks = [track([4, 4, 4]), track([4, 4, 4], (0.2, 0.25, 2))]
    assert are_ever_apart(tracks) and starts(tracks) == [40, 40]


def test_people_who_never_meet_start_in_their_own_frames(track):
    assert starts([track([4, 0, 0]), track([0, 0, 4])]) == [1, 40]
