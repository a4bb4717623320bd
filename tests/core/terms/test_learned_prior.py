from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from rigtrace.core.body.joint_angles import SIZE
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.geometry import rotations
from rigtrace.core.terms.learned_prior import NaturalPosePrior, joint_angles, pose_mixture
from rigtrace.core.terms.pose_prior import PosePrior
from rigtrace.tools import learn_pose_prior
from support.made_up import at_rest, turned_in_world
from support.plain import central_differences

ARMS_DOWN = {"LeftArm": (0, 0.6, 0), "RightArm": (0, -0.6, 0)}


@pytest.fixture(scope="module", params=["body", "human"])
def model(request):
    return at_rest(request.getfixturevalue(request.param))


@pytest.fixture
def samples(random):
    return pose_mixture().means[:5] + random.normal(0, 0.2, (5, SIZE))


def standing(model, **turns):
    return turned_in_world(model.body, Pose.rest(len(model.skeleton)), **ARMS_DOWN, **turns)


def values(model, **turns):
    return joint_angles(model).values(model.posed(standing(model, **turns)).quats)[None]


def test_the_energy_is_that_of_a_mixture_of_students_t(samples):
    mixture = pose_mixture()
    logs = [
        np.log(weight)
        + multivariate_t(mean, np.linalg.inv(w.T @ w), float(mixture.degrees)).logpdf(samples)
        for weight, mean, w in zip(mixture.weights, mixture.means, mixture.whitening)
    ]
    assert np.ptp(mixture.energies(samples) + 2 * logsumexp(logs, axis=0)) < 1e-6
    assert mixture.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("unimodal", [False, True])
def test_the_bound_touches_the_energy_and_lies_above_it(samples, random, unimodal):
    mixture = pose_mixture().unimodal if unimodal else pose_mixture()
    hessians, gradients = mixture.quadratic_bound(samples)
    expected = central_differences(lambda step: mixture.energies(samples + step), SIZE)
    assert 2 * gradients == pytest.approx(expected, abs=1e-4)
    for steps in random.normal(0, 0.1, (10, *samples.shape)):
        bound = (steps * (2 * gradients + (hessians @ steps[..., None])[..., 0])).sum(1)
        assert (mixture.energies(samples + steps) - mixture.energies(samples) < bound + 1e-5).all()


def test_standing_is_likelier_than_a_leg_folded_through_the_trunk(model):
    energies = pose_mixture().energies
    folded = values(model, LeftUpLeg=(-2.9, 0.3, 0), LeftLeg=(2.4, 0, 0))
    assert energies(values(model)) + 20 < energies(folded)


def test_a_knee_would_rather_bend_the_right_way(model):
    right, wrong = (values(model, LeftUpLeg=(-0.4, 0, 0), LeftLeg=(x, 0, 0)) for x in (0.8, -0.8))
    assert pose_mixture().energies(right) + 10 < pose_mixture().energies(wrong)


def test_an_upside_down_pose_is_hardly_pulled(model):
    def stiffness(mixture, **turns):
        return np.trace(mixture.quadratic_bound(values(model, **turns))[0][0])

    mixture, cartwheel = pose_mixture(), {"Hips": (0, 2.8, 0)}
    assert stiffness(mixture, **cartwheel) < stiffness(mixture) / 4
    pulls = [
        np.linalg.norm(each.quadratic_bound(values(model, **cartwheel))[1])
        for each in (mixture, mixture.unimodal)
    ]
    assert pulls[0] < pulls[1] / 2


def test_the_trackers_prior_adds_the_gradient_of_the_unimodal_energy(body_model, pose):
    articulation, angles = body_model.articulation, joint_angles(body_model)
    plain = PosePrior(body_model, articulation, pose, 0.5)

    def energy(step):
        quats = body_model.posed(articulation.advance(pose, step)).quats
        return pose_mixture().unimodal.energies(angles.values(quats)[None])[0]

    found = NaturalPosePrior(plain, angles, 0.3).normal_equations(pose)[1]
    expected = 0.3 * central_differences(energy, len(articulation)) / 2
    assert found - plain.normal_equations(pose)[1] == pytest.approx(expected, abs=1e-3)


def test_a_rig_that_is_not_a_humanoid_has_no_joint_angles(body):
    chain = replace(body.skeleton, parents=np.arange(20) - 1, names=tuple(map(str, range(20))))
    assert joint_angles(at_rest(replace(body, skeleton=chain))) is None


def test_learning_recovers_a_weighted_mixture(random, monkeypatch):
    monkeypatch.setattr(learn_pose_prior, "COMPONENTS", 2)
    means, shape = np.array([[-3.0, 0], [3, 1]]), np.array([[0.2, 0.1], [0.1, 0.3]])
    examples = np.vstack(
        [multivariate_t(m, shape, learn_pose_prior.DEGREES).rvs(2000, random) for m in means]
    )
    mixture = learn_pose_prior.fit(examples, np.repeat([1.0, 3.0], 2000), rotations.IDENTITY)
    order = mixture.means[:, 0].argsort()
    assert mixture.weights[order] == pytest.approx([0.25, 0.75], abs=0.01)
    assert mixture.means[order] == pytest.approx(means, abs=0.05)
    for whitening in mixture.whitening:
        assert np.linalg.inv(whitening.T @ whitening) == pytest.approx(shape, abs=0.04)
