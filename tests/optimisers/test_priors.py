"""The Parzen prior, the motion that it learns from, and the Gaussian-process predictor."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.default_body import default_body
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.errors import RigtraceError
from rigtrace.core.geometry import rotations
from rigtrace.core.retargeting.rotation_transfer import retarget
from rigtrace.core.terms.parzen_prior import Parzen, ParzenPrior
from rigtrace.core.terms.pose_prior import PosePrior
from rigtrace.core.tracking.gaussian_process import predict
from rigtrace.core.tracking.methods.solver_choices import with_choices
from rigtrace.core.tracking.methods.studio import studio
from support import synthetic
from support.tracking import bone, job_for


@pytest.fixture(scope="module")
def cycle(body_model):
    return synthetic.motion(body_model.body, 40)


@pytest.fixture(scope="module")
def parzen(body_model, cycle):
    return Parzen(body_model, np.array([pose.rotations for pose in cycle[::2]]))


def test_poses_like_the_examples_are_likelier_wherever_they_face(body_model, parzen, cycle):
    like = cycle[11].rotations
    unlike, turned = like.copy(), -like
    unlike[bone(body_model.body, "LeftLeg")] = turned[0] = rotations.from_vector(
        np.array([0, 2.0, 0])
    )
    energies = parzen.energies(np.array([like, turned, unlike]))
    assert energies[1] == pytest.approx(energies[0])
    assert energies[2] > energies[0] + 3
    assert [len(part.bones) for part in parzen.parts] == [2, 11, 6]


def test_its_gradient_is_that_of_its_energy(body_model, parzen, cycle):
    chain = body_model.articulation
    pose = chain.advance(cycle[7], np.random.default_rng(0).normal(0, 0.1, len(chain)))
    plain = PosePrior(body_model, chain, cycle[7], 0.5)
    prior, nudges = ParzenPrior(plain, parzen), 1e-6 * np.eye(len(chain))
    ahead, behind = (
        prior.energies(*chain.channels(pose, steps)) - plain.energies(*chain.channels(pose, steps))
        for steps in (nudges, -nudges)
    )
    added = prior.normal_equations(pose)[1] - plain.normal_equations(pose)[1]
    assert np.abs(added).max() > 0.1
    assert added == pytest.approx((ahead - behind) / 4e-6, abs=1e-5)


def test_one_frame_is_enough_to_learn_from(body_model, cycle):
    energies = Parzen(body_model, cycle[0].rotations[None]).energies(cycle[9].rotations)
    assert 0 < energies < np.inf


@pytest.mark.parametrize("motion", [np.ones((3, 5, 4)), np.ones((0, 20, 4)), np.zeros((3, 20, 4))])
def test_unusable_examples_are_refused(synthetic_take, motion):
    job = replace(job_for(synthetic_take), example_motion=motion)
    with pytest.raises(RigtraceError, match="20 bones of 'figure'"):
        with_choices(studio(job), job)


def test_retargeted_limbs_point_the_same_way_whatever_the_axes(body_model, cycle):
    y_up = np.eye(4)[[0, 2, 1, 3]] * [1, -1, 1, 1]
    body = default_body()
    turns = retarget(
        replace(body_model.skeleton, rest=y_up @ body_model.skeleton.rest),
        cycle[9:10],
        body.skeleton,
        "a",
    )
    pose = replace(Pose.rest(len(body.skeleton)), rotations=turns[0])
    for pair in (
        ("LeftArm", "LeftForeArm"),
        ("RightForeArm", "RightHand"),
        ("LeftLeg", "LeftFoot"),
    ):
        ours, theirs = (
            np.subtract(*own.skeleton.joints(posed)[[bone(own, name) for name in pair]])
            for own, posed in ((body, pose), (body_model.body, cycle[9]))
        )
        assert ours @ theirs > 0.995 * np.linalg.norm(ours) * np.linalg.norm(theirs)


def test_motion_of_an_unrelated_rig_is_refused(body_model):
    stick = type(body_model.skeleton).unconstrained(("a",), [-1], np.eye(4)[None])
    with pytest.raises(RigtraceError, match="bones of 'wag'"):
        retarget(stick, [Pose.rest(1)], body_model.skeleton, "wag")


def test_the_gaussian_process_beats_carrying_on_at_the_same_speed(body_model, cycle):
    chain, ours, steady = body_model.articulation, [], []
    for now in range(8, 39, 3):
        guess = predict(chain, cycle[now - 8 : now])
        ours.append(chain.difference(guess, cycle[now]))
        guess = chain.advance(cycle[now - 1], chain.difference(*cycle[now - 2 : now]))
        steady.append(chain.difference(guess, cycle[now]))
    assert np.linalg.norm(ours) < 0.7 * np.linalg.norm(steady)


@pytest.mark.parametrize("count", [1, 2, 8])
def test_it_leaves_a_still_actor_still(body_model, cycle, count):
    guess = predict(body_model.articulation, [cycle[5]] * count)
    assert guess.rotations == pytest.approx(cycle[5].rotations)
