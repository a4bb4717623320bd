"""Contacts hold a planted foot, and give way to what the footage clearly shows."""

import numpy as np
import pytest

from rigtrace.core.trajectory.contacts import soles
from support.made_up import FPS, MadeUpTake, waving, with_feet_at
from support.tracking import bone

CROUCH = np.array([0, 0, -0.12])


@pytest.fixture
def feet(body):
    return [bone(body, "LeftFoot"), bone(body, "RightFoot")]


def walking(body, step, belt=False, frames=45, step_frames=15):
    """Each foot in turn passes the other by `step` (3,). On a `belt` the hips stay put."""
    poses, step = [], np.array(step)
    for frame, pose in enumerate(waving(body, frames)):
        steps = frame / step_frames
        cycles, phases = np.divmod([steps, steps + 1], 2)
        swing = np.minimum(phases, 1)
        places = 2 * (cycles + np.sin(swing * np.pi / 2) ** 2) - (0.5, 1.5)
        ankles = np.outer(places, step) + np.outer(np.sin(swing * np.pi) ** 2, (0, 0, 0.08))
        start = step * (0, -1.5, 0.5) if not belt else -steps * step
        poses.append(with_feet_at(body, pose, steps * step + CROUCH + start, ankles + start))
    return poses


def test_the_soles_are_each_foots_heel_and_forefoot(body_model, feet):
    parts, rest = soles(body_model), body_model.proxy.skin.rest
    assert [set(body_model.limbs[part]) for part in parts] == [{f} for f in np.repeat(feet, 2)]
    assert all(np.ptp([rest[part, 1].mean() for part in p]) > 0.08 for p in (parts[:2], parts[2:]))


def test_a_planted_foot_stays_put_and_out_of_the_floor(body, body_model, feet):
    def travel(solution):
        return np.linalg.norm(np.diff(solution.joints[:, feet], axis=0), axis=2).sum(0).max()

    def lowest(solution):
        points = [body_model.posed(pose).points(body_model.proxy.skin) for pose in solution.poses]
        return np.array(points)[..., 2].min(1)

    take = MadeUpTake(body_model, waving(body, 40), noise=0.02, tracker_noise=0.01)
    held, free = take.solve(), take.solve(without=("contacts",))
    assert travel(held) < travel(free) / 2
    assert held.errors[:, feet].max() < 0.025
    assert lowest(held).min() > -0.015
    assert np.ptp(lowest(held)) < np.ptp(lowest(free)) / 2


def test_a_jump_leaves_the_floor(body, body_model, feet):
    times = (np.arange(45) - 22) / FPS
    flight = 0.3 - 9.81 / 2 * times**2
    take_off = np.sqrt(0.6 / 9.81)
    dips = -0.15 * np.sin(np.clip((abs(times) - take_off) / 0.25, 0, 1) * np.pi)
    poses = [
        with_feet_at(body, pose, np.array([0, 0, up + dip - 0.02]), [(0, 0, up)] * 2)
        for pose, up, dip in zip(waving(body, 45), np.maximum(flight, 0), dips)
    ]
    solution = MadeUpTake(body_model, poses, tracker_noise=0.01).solve()
    heights = solution.joints[:, feet, 2]
    assert heights[22] - heights[2] == pytest.approx(0.3, abs=0.04)
    assert solution.errors[:, feet].mean() < 0.02


@pytest.mark.parametrize(
    ("step", "belt"),
    [((0, -0.26, 0.16), False), ((0, -0.4, 0), True), ((0, -0.4, 0), False)],
    ids=["stairs", "treadmill", "floor"],
)
def test_feet_follow_the_footage_on(body, body_model, feet, step, belt):
    poses = walking(body, step, belt)
    take = MadeUpTake(body_model, poses[:1] * 8 + poses, tracker_noise=0.01)  # standing at first
    errors, free = (take.solve(without).errors[:, feet] for without in ((), ("contacts",)))
    assert errors.mean() < 0.04
    assert errors.max() < free.max() + 0.06
