"""`accumulate_rows`, through `PosedWindow.add`, and `jacobians`, against finite differences."""

import numpy as np
import pytest

from rigtrace.core.body.skeleton import Pose
from rigtrace.core.trajectory.normal_equations import NormalEquations
from rigtrace.core.trajectory.point_rows import NO_SENSOR, PointRows
from support.bodies import SHEARED, in_world, moved
from support.made_up import at_rest, posed_window, shaken
from support.plain import central_differences, dense_equations

FRAMES, ROWS = 4, 60


@pytest.fixture(scope="module")
def turned_human(human):
    return at_rest(moved(human, (0.2, -0.1, 0), 0.7))


def random_window(model, random, shape=None):
    return posed_window(
        model, shaken(model, [Pose.rest(len(model.skeleton))] * FRAMES, 0.3, random), shape=shape
    )


def random_rows(window, taps, random):
    """Two corners each, on the surface and on the markers, in runs of one frame and sensor."""
    frames = np.sort(random.integers(0, FRAMES + 1 - len(taps), ROWS))
    corners = np.column_stack(
        [
            random.integers(0, len(window.model.skin.rest), ROWS),
            np.resize(window.model.markers, ROWS),
        ]
    )
    sensors = np.resize(np.repeat([0, NO_SENSOR, 2, 1], 3), ROWS) if len(taps) == 1 else NO_SENSOR
    planes, shares = random.normal(size=(ROWS, 4)), random.normal(size=(ROWS, 2))
    return PointRows.of(frames, corners, planes, shares, sensors, random.random(ROWS), taps)


def numerical_jacobian(window, rows):
    """By the poses, the sensors and the actor's unknowns. Skinning is in double precision."""
    model, sensors, size = window.model, window.sensors, len(window.articulation)
    model.bounds[:] = [[-np.inf], [np.inf]]

    def points(pose):
        return model.kinematics.posed(pose).points(model.skin.take(rows.corners.ravel()))

    def along_normals(pose):
        corners = points(pose).reshape(ROWS, 2, 3)
        return np.einsum("nk,nkd,nd->n", rows.shares, corners, rows.planes[:, :3])

    taps = np.zeros((FRAMES, ROWS))
    for t, tap in enumerate(rows.taps):
        taps[rows.frames + t, np.arange(ROWS)] = tap

    def by_sensor(step):
        sensors.values[:] = step.reshape(sensors.values.shape)
        residuals = window.residuals(rows)
        sensors.values[:] = 0
        return residuals

    def by_actor(step):
        model.update(step)
        sums = (taps * [along_normals(pose) for pose in window.poses]).sum(0)
        model.update(-step)
        return sums

    by_pose = [
        own[:, None]
        * central_differences(
            lambda s, p=pose: along_normals(window.articulation.advance(p, s)), size
        )
        for own, pose in zip(taps, window.poses)
    ]
    by_shared = (
        central_differences(by_sensor, sensors.values.size),
        central_differences(by_actor, len(model.values)),
    )
    return np.hstack([*by_pose, *by_shared])


def accumulated(window, rows, weights, shared=True, actor_size=None):
    own = len(window.model.values)
    size = (window.sensors.values.size + own) * shared
    equations = NormalEquations.zeros(FRAMES, len(window.articulation), size)
    window.add(equations, rows, weights, own if actor_size is None else actor_size)
    return dense_equations(equations)


def assert_equations(found, jacobian, weights, residuals):
    """Each entry to a thousandth of its own columns' size, so that small columns count too."""
    scales = np.sqrt(weights @ jacobian**2) + 1e-3
    hessian, gradient = jacobian.T * weights @ jacobian, jacobian.T @ (weights * residuals)
    assert np.abs((found[0] - hessian) / np.outer(scales, scales)).max() < 1e-3
    assert np.abs((found[1] - gradient) / scales).max() < 1e-3 * np.linalg.norm(residuals)


@pytest.mark.parametrize("taps", [(1.0,), (-1.0, 1.0), (1.0, -2.0, 1.0)])
@pytest.mark.parametrize("rig", ["sheared mannequin", "default body"])
def test_rows_add_their_gauss_newton_equations(
    body, turned_human, average_shape, random, rig, taps
):
    if rig == "default body":
        window = random_window(turned_human, random, average_shape)
        assert 0 < window.model.shape_size < len(window.model.values)
    else:
        window = random_window(at_rest(in_world(body, SHEARED * [[60], [60], [60], [1]])), random)
    rows, weights = random_rows(window, taps, random), random.uniform(0.5, 2, ROWS)
    weights[::7] = 0
    jacobian, residuals = numerical_jacobian(window, rows), window.residuals(rows)
    assert_equations(accumulated(window, rows, weights), jacobian, weights, residuals)
    poses = FRAMES * len(window.articulation)
    alone = accumulated(window, rows, weights, shared=False)
    assert_equations(alone, jacobian[:, :poses], weights, residuals)
    jacobian[:, poses + window.sensors.values.size + window.model.shape_size :] = 0
    without_offsets = accumulated(window, rows, weights, actor_size=window.model.shape_size)
    assert_equations(without_offsets, jacobian, weights, residuals)


def test_no_rows_add_nothing(body, random):
    window = random_window(at_rest(body), random)
    hessian, gradient = accumulated(window, random_rows(window, (1.0,), random), np.zeros(ROWS))
    assert not hessian.any() and not gradient.any()


@pytest.mark.parametrize("world", [np.eye(4), SHEARED], ids=["plain", "sheared"])
def test_the_jacobians_of_points_on_one_bone(body, random, world):
    window = random_window(at_rest(in_world(body, world)), random)
    model, size = window.model, len(window.articulation)
    points = np.concatenate([model.ends, model.markers])
    for pose, found in zip(window.poses, window.jacobians(points)):

        def placed(step, pose=pose):
            posed = model.kinematics.posed(window.articulation.advance(pose, step))
            return posed.points(model.skin.take(points))

        expected = central_differences(placed, size)
        assert np.abs(found - expected).max() < 1e-4 * np.abs(expected).max()
