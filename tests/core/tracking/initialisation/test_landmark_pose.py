from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body import landmarks
from rigtrace.core.body.humanoid import recognise
from rigtrace.core.body.skeleton import Pose, Skeleton
from rigtrace.core.errors import RigtraceError
from rigtrace.core.geometry import rotations
from rigtrace.core.tracking.initialisation.landmark_pose import pose_from_landmarks
from support import synthetic


def marks(body, pose):
    return landmarks.attach(body, recognise(body.skeleton)).points(body.skeleton, pose)


def stride(body, turn):
    """A pose with bent knees and elbows, turned as a whole by a rotation vector."""
    skeleton, roles = body.skeleton, recognise(body.skeleton)
    turns = {"hips": turn, "left_thigh": (-1.0, -0.3, 0), "left_shin": (1.4, 0, 0)}
    turns |= {"right_thigh": (0.3, 0, 0), "left_upper_arm": (0, -1.2, 0.3)}
    pose = Pose.rest(len(skeleton))
    for role, vector in turns.items():
        local = np.array(vector, float) @ skeleton.rest[roles[role], :3, :3]
        pose.rotations[roles[role]] = rotations.from_vector(local)
    pose.translations[roles["hips"]] = 1.0, 0.2, -2.0
    return pose


def imported(body):
    """The same mannequin in centimetres, Y up, with bones that point anywhere."""
    world = np.eye(4)
    world[:3, :3] = 0.01 * rotations.to_matrix(rotations.from_vector(np.array([np.pi / 2, 0, 0])))
    back, rest = np.linalg.inv(world), body.skeleton.rest.copy()
    rest[:, :3, 3] = rest[:, :3, 3] @ back[:3, :3].T
    anywhere = np.random.default_rng(0).normal(size=(len(rest), 3))
    rest[:, :3, :3] = rotations.to_matrix(rotations.from_vector(anywhere))
    skeleton = replace(body.skeleton, rest=rest, world_from_armature=world)
    return replace(body, skeleton=skeleton, vertices=body.vertices @ back[:3, :3].T)


@pytest.mark.parametrize("turn", [(0, 0, 0), (0, 0, 3.1), (0.3, 3.0, 0), (1.5, 0, 1.0)])
@pytest.mark.parametrize("convert", [lambda human: human, imported])
def test_the_landmarks_are_met_in_any_orientation(human, turn, convert):
    points, rig = marks(human, stride(human, turn)), convert(human)
    found = pose_from_landmarks(rig, Pose.rest(len(rig.skeleton)), points)
    misses = np.linalg.norm(marks(rig, found) - points, axis=1)
    assert misses[landmarks.LIMB_JOINTS].max() < 0.01
    assert misses.max() < 0.04  # the fingers and toes too, so no limb is twisted


def test_a_rig_with_straight_limbs_at_rest_bends_its_knees_backwards(human):
    rig = synthetic.mannequin()
    found = pose_from_landmarks(rig, Pose.rest(20), marks(human, stride(human, (0, 2.0, 1.0))))
    shin = recognise(rig.skeleton)["left_shin"]
    bend = rig.skeleton.rest[shin, :3, :3] @ rotations.to_vector(found.rotations[shin])
    assert bend == pytest.approx([1.4, 0, 0], abs=0.25)


def test_locks_and_limits_are_respected(human):
    roles, count = recognise(human.skeleton), len(human.skeleton)
    locked, limits = human.skeleton.locked.copy(), human.skeleton.limits.copy()
    locked[roles["left_upper_arm"]], limits[roles["left_shin"]] = True, (-0.5, 0.5)
    rig = replace(human, skeleton=replace(human.skeleton, locked=locked, limits=limits))
    found = pose_from_landmarks(rig, Pose.rest(count), marks(human, stride(human, (0, 0, 1))))
    assert np.array_equal(found.rotations[roles["left_upper_arm"]], rotations.IDENTITY)
    angles = rotations.to_swing_twist(found.rotations[roles["left_shin"]])
    assert np.abs(angles).max() == pytest.approx(0.5)


def test_another_kind_of_rig_is_refused(human):
    stick = Skeleton.unconstrained(("a",), np.array([-1]), np.eye(4)[None])
    with pytest.raises(RigtraceError, match="not a humanoid"):
        pose_from_landmarks(replace(human, skeleton=stick), Pose.rest(1), np.zeros((33, 3)))
