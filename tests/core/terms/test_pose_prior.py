import numpy as np
import pytest

from rigtrace.core.body.skeleton import Pose
from rigtrace.core.terms.pose_prior import PosePrior
from support.plain import central_differences


def test_the_priors_gradient(body_model, pose):
    articulation = body_model.articulation
    pose = articulation.advance(pose, np.full(len(articulation), 0.2))
    prior = PosePrior(body_model, articulation, Pose.rest(len(body_model.skeleton)), 0.4)
    slope = central_differences(
        lambda step: prior.energies(*articulation.channels(pose, step)), len(articulation)
    )
    assert 2 * prior.normal_equations(pose)[1] == pytest.approx(slope, rel=1e-3, abs=1e-2)
