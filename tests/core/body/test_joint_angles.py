from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.humanoid import recognise
from rigtrace.core.body.joint_angles import SIZE, JointAngles
from rigtrace.core.body.kinematics import Kinematics
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.geometry import rotations
from support.bodies import SHEARED, in_world, with_root
from support.made_up import at_rest, turned_in_world
from support.plain import central_differences


def values_of(skeleton, bone_rotations, reference):
    return JointAngles(skeleton, recognise(skeleton), reference).values(bone_rotations)


def quats(skeleton, pose):
    return Kinematics(skeleton).posed(pose).quats


@pytest.fixture
def angles(body_model):
    return JointAngles(body_model.skeleton, body_model.roles)


def test_the_rest_pose_is_zero_and_upright_whichever_way_it_faces(body, angles):
    rest = Pose.rest(len(body.skeleton))
    values = angles.values(quats(body.skeleton, rest))
    assert values.shape == (SIZE,)
    assert values[:-3] == pytest.approx(0, abs=1e-9)
    assert np.abs(values[-3:]).max() == pytest.approx(1, abs=1e-3)
    facing = with_root(rest, (0, 2, 0), (1, 2, 3))
    assert angles.values(quats(body.skeleton, facing)) == pytest.approx(values, abs=1e-9)


@pytest.mark.parametrize("world", [np.eye(4), SHEARED], ids=["plain", "sheared"])
@pytest.mark.parametrize("bent", [False, True])
def test_the_jacobian_matches_finite_differences(body, pose, world, bent):
    model = at_rest(in_world(body, world))
    pose = pose if bent else Pose.rest(len(body.skeleton))
    angles, articulation = JointAngles(model.skeleton, model.roles), model.articulation
    posed = model.posed(pose)
    (values,), (jacobian,) = angles.linearise(
        posed.quats[None], articulation.twists(posed)[None], articulation.groups[1]
    )

    def stepped(step):
        return angles.values(model.posed(articulation.advance(pose, step)).quats)

    assert values == pytest.approx(angles.values(posed.quats))
    assert jacobian == pytest.approx(central_differences(stepped, len(articulation)), abs=1e-5)


def test_bone_rolls_tails_scale_and_the_armatures_axes_make_no_difference(
    body, pose, angles, random
):
    skeleton, count = body.skeleton, len(body.skeleton)
    axes = rotations.to_matrix(rotations.from_vector(np.array([1.2, 0.3, -0.5])))
    rolls = rotations.from_vector(random.normal(0, 1, (count, 3)))
    rest, world = skeleton.rest.copy(), np.eye(4)
    rest[:, :3, :3] = axes @ rest[:, :3, :3] @ rotations.to_matrix(rolls)
    rest[:, :3, 3], world[:3, :3] = 130 * rest[:, :3, 3] @ axes.T, 0.01 * axes.T
    other = replace(skeleton, rest=rest, world_from_armature=world)
    turns = rotations.multiply(rotations.inverse(rolls), rotations.multiply(pose.rotations, rolls))
    same = replace(pose, rotations=turns)
    assert other.joints(same) == pytest.approx(1.3 * skeleton.joints(pose))
    expected = angles.values(quats(skeleton, pose))
    assert values_of(other, quats(other, same), angles.reference) == pytest.approx(expected)


def test_the_rest_pose_makes_no_difference(body, pose, angles):
    """The other rig rests with its arms raised to a T, and its legs apart on flat feet."""
    turns = {"Arm": -0.65, "UpLeg": -0.15, "Foot": 0.15}
    sides = {"Left": 1, "Right": -1}
    vectors = {s + n: (0, sign * y, 0) for s, sign in sides.items() for n, y in turns.items()}
    skeleton = body.skeleton
    t_pose = turned_in_world(body, Pose.rest(len(skeleton)), **vectors)
    other = replace(skeleton, rest=skeleton.posed(t_pose))
    same = replace(
        pose, rotations=rotations.multiply(rotations.inverse(t_pose.rotations), pose.rotations)
    )
    assert other.joints(same) == pytest.approx(skeleton.joints(pose))
    expected = angles.values(quats(skeleton, pose))
    found = values_of(other, quats(other, same), angles.reference)
    assert found == pytest.approx(expected, abs=np.radians(4))
    assert np.abs(values_of(other, quats(other, same), None) - expected).max() > 0.4
