import numpy as np
import pytest

from rigtrace.core.solvers.patch_system import Links, PatchSystem
from support.bodies import shaken_nodes


def test_the_banded_step_is_the_dense_one_with_finite_differences():
    random = np.random.default_rng(3)
    nodes = (random.integers(12, size=(150, 1)) + np.array([0, 5, 7])) % 12
    shapes = ((150, 3), (150, 3, 3), (150, 4))
    links = Links(nodes, *(random.normal(size=shape) for shape in shapes), random.random(150))
    state, damping = shaken_nodes(random.normal(size=(12, 3)), random), np.arange(1.0, 7)
    nudges = 1e-6 * np.eye(72).reshape(72, 12, 6)
    slopes = np.transpose(
        [links.residuals(state.advance(n)) - links.residuals(state.advance(-n)) for n in nudges]
    )
    weighted = slopes.T / 2e-6 * links.weights
    hessian = weighted @ slopes / 2e-6 + np.diag(np.tile(damping, 12))
    system = PatchSystem(12, np.vstack([nodes[:, :2], nodes[:, 1:], nodes[:, ::2]]))
    step = system.step(state, [links], damping).ravel()
    assert step == pytest.approx(-np.linalg.solve(hessian, weighted @ links.residuals(state)), 1e-5)
