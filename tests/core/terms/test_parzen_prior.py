"""The Parzen prior, and the motion that it learns from."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.geometry import rotations
from rigtrace.core.terms.parzen_prior import Parzen, ParzenPrior
from rigtrace.core.terms.pose_prior import PosePrior
from rigtrace.core.tracking.methods.solver_choices import with_choices
from rigtrace.core.tracking.methods.studio import studio
from support.tracking import bone, job_for


@pytest.fixture(scope="module")
def parzen(take_model, cycle):
    return Parzen(take_model, np.array([pose.rotations for pose in cycle[::2]]))


def test_poses_like_the_examples_are_likelier_wherever_they_face(take_model, parzen, cycle):
    like = cycle[11].rotations
    unlike, turned = like.copy(), -like
    unlike[bone(take_model.body, "LeftLeg")] = turned[0] = rotations.from_vector(
        np.array([0, 2.0, 0])
    )
    energies = parzen.energies(np.array([like, turned, unlike]))
    assert energies[1] == pytest.approx(energies[0])
    assert energies[2] > energies[0] + 3
    assert [len(part.bones) for part in parzen.parts] == [2, 11, 6]


def test_its_gradient_is_that_of_its_energy(take_model, parzen, cycle):
    chain = take_model.articulation
    pose = chain.advance(cycle[7], np.random.default_rng(0).normal(0, 0.1, len(chain)))
    plain = PosePrior(take_model, chain, cycle[7], 0.5)
    prior, nudges = ParzenPrior(plain, parzen), 1e-6 * np.eye(len(chain))
    ahead, behind = (
        prior.energies(*chain.channels(pose, steps)) - plain.energies(*chain.channels(pose, steps))
        for steps in (nudges, -nudges)
    )
    added = prior.normal_equations(pose)[1] - plain.normal_equations(pose)[1]
    assert np.abs(added).max() > 0.1
    assert added == pytest.approx((ahead - behind) / 4e-6, abs=1e-5)


def test_one_frame_is_enough_to_learn_from(take_model, cycle):
    energies = Parzen(take_model, cycle[0].rotations[None]).energies(cycle[9].rotations)
    assert 0 < energies < np.inf


@pytest.mark.parametrize("motion", [np.ones((3, 5, 4)), np.ones((0, 20, 4)), np.zeros((3, 20, 4))])
def test_unusable_examples_are_refused(synthetic_take, motion):
    job = replace(job_for(synthetic_take), example_motion=motion)
    with pytest.raises(RigtraceError, match="20 bones of 'figure'"):
        with_choices(studio(job), job)
