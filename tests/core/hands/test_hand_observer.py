"""The hand network on real footage."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body import landmarks
from rigtrace.core.hands.hand_kinematics import AVERAGE_HAND, SIZE, PosedHand, axes_along
from rigtrace.core.hands.hand_observer import ExpectedHand, HandObserver
from rigtrace.core.job.job import Job
from rigtrace.core.trajectory.sensors import Sensors

PALM = 0.1  # metres


@pytest.fixture(scope="module")
def expected(man):
    """Flat hands at the man's wrists, in line with his forearms."""
    flat = PALM * PosedHand(AVERAGE_HAND, np.zeros((1, SIZE))).landmarks
    elbows, wrists = (man.points[landmarks.pair(part)] for part in ("elbow", "wrist"))
    return [
        ExpectedHand(wrist + flat @ axes_along(wrist - elbow, np.eye(3)[0]).T, PALM, bool(side))
        for side, (elbow, wrist) in enumerate(zip(elbows, wrists))
    ]


def observed(demo, hands):
    job = Job(demo.views[:2], (), (1,), 60.0)
    observer = HandObserver(job, Sensors(job.views, 1.0, None), job.frames, hands)
    list(observer.observe())
    return observer.rays


def test_two_views_agree_on_a_real_hand_and_on_its_side(demo, expected):
    rays = observed(demo, expected)[1]
    assert rays.weights[0].min() > 0.5
    normals = np.cross(*rays.directions[0])
    gaps = normals @ np.subtract(*rays.origins[0]) / np.linalg.norm(normals, axis=1)
    assert gaps.std() < 0.01  # a common gap is the calibration's
    mistaken = observed(demo, [replace(expected[1], is_right=False)])[0]
    assert mistaken.weights.sum() < 0.7 * rays.weights.sum()


def test_nothing_is_found_where_there_is_no_hand(demo, expected):
    on_the_floor = replace(expected[1], points=expected[1].points * [1, 1, 0.2])
    assert not observed(demo, [on_the_floor])[0].weights.any()
