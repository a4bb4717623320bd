from copy import deepcopy

import numpy as np
import pytest

from rigtrace.core.calibration.moving import background_bundle
from rigtrace.core.geometry import rotations


def turned(vectors):
    return rotations.to_matrix(rotations.from_vector(vectors))


@pytest.fixture
def scene():
    """Four cameras and 40 points, with exact observations."""
    rng = np.random.default_rng(0)
    turns, positions = turned(rng.normal(0, 0.1, (4, 3))), rng.normal(0, 0.6, (4, 3))
    poses = background_bundle.CameraPoses(turns, positions, np.full(4, 800.0))
    values = rng.uniform((-0.4, -0.4, 0.1), (0.4, 0.4, 0.3), (40, 3))
    frames, origins = turned(rng.normal(0, 0.1, (40, 3))), rng.normal(0, 0.3, (40, 3))
    points = background_bundle.Points(values, frames, origins, np.full(40, 0.2), np.zeros(40))
    world = origins + points.directions(np.arange(40)) / values[:, 2:]
    local = np.einsum("cij,cpj->cpi", turns, world - positions[:, None]).reshape(-1, 3)
    return (
        poses,
        points,
        background_bundle.Observations(
            *np.indices((4, 40)).reshape(2, -1), local[:, :2] / local[:, 2:]
        ),
    )


def test_the_bundles_derivatives(scene):
    poses, points, observations = scene
    rows = background_bundle.linearise(*scene)
    assert np.abs(rows[..., 9]).max() < 1e-9
    for column, step in enumerate(1e-7 * np.eye(9)):
        moved, shifted = deepcopy(poses), deepcopy(points)
        moved.rotations = turned(step[:3]) @ moved.rotations
        moved.positions += step[3:6]
        shifted.values += step[6:]
        assert background_bundle.residuals(moved, shifted, observations) / 1e-7 == pytest.approx(
            rows[..., column], abs=0.01
        )


def test_adjustment_finds_cameras_despite_false_observations(scene):
    poses, points, observations = scene
    true = poses.positions.copy()
    poses.positions[2:] += 0.05
    points.values[:, 2] *= 1.2
    observations.ideal[-4:] += 0.05
    background_bundle.adjust(poses, points, observations, np.array([2, 3]), 30)
    assert np.array_equal(poses.positions[:2], true[:2])
    assert np.abs(poses.positions - true).max() < 0.002
