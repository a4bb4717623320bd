import numpy as np
import pytest

from rigtrace.core.body.skeleton import Pose
from rigtrace.core.trajectory.collisions import CollisionTerm, _overlaps
from rigtrace.core.trajectory.normal_equations import NormalEquations
from rigtrace.core.trajectory.term import WindowData
from support.bodies import with_root
from support.made_up import FPS, MadeUpTake, posed_window, turned_in_world, waving
from support.tracking import bone


def pull(window, others=()):
    """(F, D) the direction in which the term would move the poses."""
    held = np.zeros((len(window), len(window.model.heads)), bool)
    term = CollisionTerm(WindowData([*range(len(window))], FPS, [], 0.0 * held, held), window)
    term.others = [(term.data, other) for other in others]
    equations = NormalEquations.zeros(len(window), len(window.articulation), 0)
    term.add(window, equations, 0.01)
    return -equations.gradient


def test_each_sphere_finds_its_deepest_overlap(random):
    ours, theirs = (random.random((3, count, 3)).astype(np.float32) for count in (20, 15))
    reach = random.uniform(0, 0.4, (20, 15))
    gaps = ours[:, :, None] - theirs[:, None]
    depths = reach - np.linalg.norm(gaps, axis=3)
    frames, own = np.nonzero(depths.max(2) > 0)
    deepest = depths.argmax(2)[frames, own]
    pairs, normals = _overlaps(ours, theirs, reach)
    assert 10 < len(pairs) < 60
    assert np.array_equal(pairs, np.column_stack([frames, own, deepest]))
    gaps = gaps[frames, own, deepest]
    assert normals == pytest.approx(gaps / np.linalg.norm(gaps, axis=1, keepdims=True), abs=1e-5)


def test_a_body_that_stands_and_waves_does_not_collide_with_itself(body_model, human_model):
    for model in (body_model, human_model):
        assert not pull(posed_window(model, waving(model.body, 3))).any()


def test_two_actors_push_each_other_apart_only_when_they_touch(body_model):
    rest = Pose.rest(len(body_model.skeleton))
    axes = body_model.skeleton.rest[0, :3, :3]
    behind = [with_root(rest, (0, 0, 0), np.array([0, y, 0]) @ axes) for y in (0.1, 1)]
    near, far = pull(posed_window(body_model, [rest] * 2), [posed_window(body_model, behind)])
    direction = axes @ near[-3:]
    assert direction[1] < -0.8 * np.linalg.norm(direction)
    assert not far.any()


def test_a_limb_is_pushed_out_of_the_trunk(body, body_model):
    """The detections have the forearm in the belly, and are too unsure to hold it there."""
    arm = {"LeftArm": (-0.1, 0.85, 0), "LeftForeArm": (-0.05, 1.45, -0.45)}
    pose = turned_in_world(body, Pose.rest(len(body.skeleton)), **arm)
    take, hand = MadeUpTake(body_model, [pose] * 4, tracker_noise=0.005), bone(body, "LeftHand")
    take.weights[:, :, body.skeleton.ancestry[hand - 1, body_model.landmarks.bones[:, 0]]] = 0.2

    def radius(joints):
        """Of the forearm's middle, in the trunk's own: it is inside below 1."""
        return np.linalg.norm(joints[:, hand - 1 : hand + 1, :2].mean(1) / (0.14, 0.1), axis=1)

    assert radius(take.true_joints).max() < 0.8
    pushed, left = (radius(take.solve(w).joints) for w in ((), ("collisions",)))
    assert pushed.min() > max(0.9, left.max() + 0.07)
