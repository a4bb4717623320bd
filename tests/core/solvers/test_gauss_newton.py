from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.solvers.gauss_newton import linearise
from rigtrace.core.terms.support.constraints import Constraints
from support.bodies import SHEARED, in_world
from support.plain import central_differences


@pytest.mark.parametrize("world", [np.eye(4), SHEARED], ids=["plain", "sheared"])
def test_the_pose_jacobian(body, pose, random, world):
    pose = replace(pose, scales=random.uniform(0.9, 1.1, pose.scales.shape))
    body_model = BodyModel(in_world(body, world), pose)
    articulation, surface, count = body_model.articulation, body_model.proxy.skin, 60
    corners = random.integers(len(surface.rest), size=(count, 3))
    shares, planes = random.dirichlet(np.ones(3), count), random.normal(size=(count, 4))
    rows = Constraints(surface, corners, shares, planes, np.ones(count), np.full(count, 1e9))

    def residuals(step):
        return rows.residuals(body_model.posed(articulation.advance(pose, step)).points(surface))

    posed = body_model.posed(pose)
    system = linearise(rows, posed, articulation, articulation.twists(posed), 0.0)
    assert system[:, :-1] == pytest.approx(
        central_differences(residuals, len(articulation)), abs=1e-5
    )
    assert system[:, -1] == pytest.approx(residuals(np.zeros(len(articulation))), abs=1e-5)
