import numpy as np
import pytest
from scipy.spatial import cKDTree

from rigtrace.core.body.default_body import PARAMETERS
from rigtrace.core.body.skinning import skin
from rigtrace.core.solvers.shape_fit import ShapeModel, shape_step
from rigtrace.core.terms.support.constraints import Constraints

COUNT = 1 + len(PARAMETERS)


@pytest.fixture(scope="module")
def model():
    return ShapeModel(1.3)


def shaken(model, seed, radians):
    articulation = model.body_model.articulation
    step = np.random.default_rng(seed).normal(0, radians, len(articulation))
    return articulation.advance(model.rest_pose, step)


def surface(model, values, pose):
    shaped = model.shaped(values)
    return shaped.kinematics.posed(pose).points(shaped.surface)


def some_values():
    return np.random.default_rng(1).uniform(0, 1, COUNT) * [
        0.1,
        *(p.sigma for p in PARAMETERS.values()),
    ]


def test_shape_velocities_match_finite_differences(model):
    values, pose = some_values(), shaken(model, 0, 0.5)
    shaped = model.shaped(values)
    found = model.shape_jacobian(shaped.kinematics.posed(pose), shaped.surface, model.surface_basis)
    steps = [surface(model, values + 1e-5 * step, pose) for step in np.eye(COUNT)]
    expected = np.moveaxis(steps - surface(model, values, pose), 0, -1) / 1e-5
    assert np.allclose(found, expected, atol=1e-6)


def test_shape_and_poses_are_recovered_together(model):
    true, poses = some_values(), [shaken(model, seed, 0.15) for seed in range(2)]

    def evidence(pose):
        points = surface(model, true, pose)
        planes = np.column_stack([np.tile(np.eye(3), (len(points), 1)), -points.ravel()])
        corners, ones = np.arange(len(points)).repeat(3)[:, None], np.ones(points.size)
        return lambda shaped, posed, robust_scale: [
            Constraints(shaped.surface, corners, ones[:, None], planes, 1e6 * ones, ones)
        ]

    values, found, frames = np.zeros(COUNT), [model.rest_pose] * 2, [evidence(p) for p in poses]
    for _ in range(7):
        values, found = shape_step(model, values, found, frames, 0.0)
    assert values == pytest.approx(true, abs=0.02)
    assert np.abs(surface(model, values, found[1]) - surface(model, true, poses[1])).max() < 0.002


def test_the_result_is_the_body_that_was_solved(model):
    values, pose = some_values(), shaken(model, 0, 0.5)
    _, body, final = model.result(values, pose)
    solved = model.shaped(values).kinematics.skeleton
    assert np.allclose(body.skeleton.joints(final), solved.joints(pose), atol=1e-6)
    nearest = cKDTree(skin(body, final)).query(surface(model, values, pose))[0]
    assert nearest.mean() < 0.003
