from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.skeleton import Pose
from rigtrace.core.geometry import rotations
from rigtrace.core.hands import hand_kinematics as hand
from rigtrace.core.hands.hand_priors import RELAXED
from rigtrace.core.hands.hand_rig import hand_rig
from support import bodies, hands


def with_random_axes(body):
    rest = body.skeleton.rest.copy()
    vectors = np.random.default_rng(1).normal(0, 2, (len(rest), 3))
    rest[:, :3, :3] = rotations.to_matrix(rotations.from_vector(vectors))
    return replace(body, skeleton=replace(body.skeleton, rest=rest))


def with_metacarpal(body):
    wrist = hands.bone("LeftHand")
    head = body.skeleton.rest[wrist, :3, 3] + 0.01
    return hands.with_bone(body, "palm.01.L", wrist, head, hands.bone("LeftHandIndex1"))


RIGS = {
    "default": lambda body: body,
    "any bone axes": with_random_axes,
    "a metacarpal": with_metacarpal,
    "scaled and turned": lambda body: bodies.in_world(
        body, np.diag([0.5, 0.5, 0.5, 1])[[1, 2, 0, 3]]
    ),
    "mirrored": lambda body: bodies.in_world(body, np.diag([-1.0, 1, 1, 1])),
    "two joints": lambda body: hands.without(body, r"Hand\w+3"),
    "mitten": lambda body: hands.without(body, r"Middle|Ring|Pinky"),
}


def posed(rig, values, start):
    forearms, held = rig.forearms([start]), np.zeros((1, len(start.rotations)), bool)
    return rig.posed([start], forearms, values, held, np.ones(1, bool))[0], forearms


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("change", RIGS.values(), ids=RIGS)
def test_the_rigs_joints_go_where_the_parameters_put_them(change, side, random):
    body = change(hands.human())
    rig, values = (
        hand_rig(hands.model_of(body), side),
        RELAXED + random.normal(0, 0.3, (1, hand.SIZE)),
    )
    values[:, hand.SCALES], values[:, hand.SHIFT] = 0, (-0.02, 0.01, 0.01)
    start = bodies.turned(Pose.rest(len(body.skeleton)), rig.arm[0], (0.3, 0.2, 0.1))
    pose, forearms = posed(rig, values, start)
    expected = forearms.to_world(hand.PosedHand(rig.own_shape, values).points)[0]
    joints = body.skeleton.joints(pose)[list(rig.landmarks)]
    np.testing.assert_allclose(joints, expected[list(rig.landmarks.values())], atol=1e-6)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("name", sorted(RIGS.keys() - {"mirrored"}))
def test_flexion_closes_the_hand_on_its_palm(name, side):
    body, values = RIGS[name](hands.human()), np.zeros((1, hand.SIZE))
    rig, start = hand_rig(hands.model_of(body), side), Pose.rest(len(body.skeleton))
    values[:, hand.WRIST] = rig.forearms([start]).angles
    values[:, hand.parameter(1, 0, hand.FLEXION)] = 1.3
    name = f"{side.title()}HandIndex2"
    found = body.skeleton.posed(posed(rig, values, start)[0])[hands.bone(name, body), :3, 3]
    true = hands.human().skeleton.joints(hands.sign([1.3] * 5))[hands.bone(name)]
    assert np.linalg.norm(found - true) < 0.012


def test_the_forearm_takes_most_of_the_roll_unless_it_is_locked():
    body, values = hands.human(), RELAXED[None].copy()
    forearm, start = hands.bone("LeftForeArm"), Pose.rest(len(body.skeleton))
    values[:, hand.WRIST.start] = 1.2
    locked = body.skeleton.locked.copy()
    locked[forearm, 1] = True
    stiff = replace(body, skeleton=replace(body.skeleton, locked=locked))
    free, held = (
        posed(hand_rig(hands.model_of(b), "left"), values, start)[0] for b in (body, stiff)
    )
    rolls = [abs(rotations.to_swing_twist(each.rotations[forearm])[1]) for each in (free, held)]
    assert rolls[0] > 0.8 and rolls[1] < 1e-6
    np.testing.assert_allclose(hands.points(free), hands.points(held), atol=1e-4)
