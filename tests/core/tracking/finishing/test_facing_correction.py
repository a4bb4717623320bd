import numpy as np

from rigtrace.core.body import landmarks
from rigtrace.core.tracking.finishing.facing_correction import correct_facing
from support.made_up import MadeUpTake, waving


def test_frames_tracked_back_to_front_are_turned_round(body, body_model):
    take, wrong = MadeUpTake(body_model, waving(body, 30)), slice(10, 22)
    take.mistrack(wrong, Hips=(0, 0, np.pi))
    results = list(correct_facing(*take.inputs()))
    assert [result.frame for result in results] == list(range(11, 23))
    assert take.errors(take.tracked)[wrong].mean() > 0.2
    take.tracked[wrong] = [result.actors["figure"].pose for result in results]
    assert take.errors(take.tracked)[wrong].mean() < 0.04


def test_one_view_that_has_left_and_right_exchanged_turns_nobody(body, body_model):
    take = MadeUpTake(body_model, waving(body, 30))
    take.points[1, 5:25] = take.points[1, 5:25][:, landmarks.MIRROR]
    assert not list(correct_facing(*take.inputs()))
