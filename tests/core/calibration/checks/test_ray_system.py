from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.checks.ray_system import ray_system
from rigtrace.core.evidence.people.multi_view import landmark_rays
from rigtrace.core.geometry import rotations
from support.detections import CAMERAS, detection


@pytest.mark.parametrize("unknowns", [3, 4])
def test_the_normal_equations_match_finite_differences(rest_landmarks, unknowns):
    noisy = landmark_rays([detection(camera, rest_landmarks) for camera in CAMERAS[:3]])
    random = np.random.default_rng(0)
    weights, velocities = random.uniform(0.2, 1, noisy.weights.shape), random.normal(size=(33, 3))

    def cost(values):
        values = np.pad(values.reshape(3, unknowns), ((0, 0), (0, 4 - unknowns)))
        matrices = rotations.to_matrix(rotations.from_vector(values[:, :3]))
        rays = replace(noisy, directions=noisy.directions @ matrices.swapaxes(1, 2))
        origins = rays.origins[:, None] - values[:, 3, None, None] * velocities
        across = np.eye(3) - rays.directions[..., None] * rays.directions[..., None, :]
        weighted = weights[..., None, None] * across
        points = np.linalg.solve(weighted.sum(0), (weighted @ origins[..., None]).sum(0))[..., 0]
        return 0.5 * np.einsum("cli,clij,clj", points - origins, weighted, points - origins)

    steps = 1e-4 * np.eye(3 * unknowns)

    def differences(at):
        return np.array([cost(at + step) - cost(at - step) for step in steps]) / 2e-4

    hessian, gradient = ray_system(noisy, weights, range(3), velocities if unknowns > 3 else None)
    assert gradient == pytest.approx(differences(0), abs=1e-5)
    expected = np.array([differences(step) - differences(-step) for step in steps]) / 2e-4
    scales = np.sqrt(np.outer(np.diag(hessian), np.diag(hessian)))
    assert hessian / scales == pytest.approx(expected / scales, abs=0.02)
