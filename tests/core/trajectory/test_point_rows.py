"""The kernels against plain versions of the formula in the module's docstring."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.trajectory.point_rows import (
    MASK_BIAS,
    NO_SENSOR,
    READOUT,
    ROTATION,
    SENSOR_SIZE,
    TIME_OFFSET,
    TRANSLATION,
    PointRows,
    evaluate_rows,
    sensed_points,
)
from rigtrace.core.trajectory.sensors import Sensors
from support.made_up import CAMERAS, VIEWS
from support.plain import central_differences

SENSORS = Sensors(VIEWS, 1.0, np.zeros(3))


def cloud(frames, random):
    """(F, 30, 3), some of it outside the pictures."""
    return random.normal((0, 0, 0.9), 0.7, (frames, 30, 3)).astype(np.float32)


def plainly_sensed(paths, frame, camera, values):
    """Of points (F, N, 3)."""
    points = paths[frame].astype(float)
    velocities = np.gradient(paths.astype(float), axis=0)[frame] if len(paths) > 1 else 0
    local = camera.to_camera(points)
    places = np.clip(local[:, :2] / local[:, 2:] * camera.focal / camera.size, -0.5, 0.5)
    delays = values[TIME_OFFSET] + places @ values[READOUT]
    turns = np.cross(values[ROTATION], points - camera.position)
    return points + turns + values[TRANSLATION] + velocities * delays[:, None]


def evaluated(rows, points, values):
    frames = SENSORS.frames(range(len(points)))
    return evaluate_rows(rows.arrays, np.array(rows.taps), points, frames, values)


@pytest.mark.parametrize(("frames", "frame"), [(1, 0), (4, 0), (4, 2), (4, 3)])
def test_a_sensor_sees_points_turned_shifted_and_delayed(random, frames, frame):
    points, values = cloud(frames, random), random.normal(0, 0.1, SENSOR_SIZE)
    found = sensed_points(points, frame, SENSORS.frames([1])[0, 1], values)
    assert found == pytest.approx(plainly_sensed(points, frame, CAMERAS[1], values), abs=1e-6)


@pytest.mark.parametrize("taps", [(1.0,), (-1.0, 1.0), (1.0, -2.0, 1.0)])
def test_rows_without_a_sensor_blend_points_over_frames(random, taps):
    points, frames = cloud(5, random), random.integers(0, 6 - len(taps), 40)
    corners, shares = random.integers(0, 30, (40, 3)), random.normal(size=(40, 3))
    planes = random.normal(size=(40, 4))
    rows = PointRows.of(frames, corners, planes, shares, NO_SENSOR, 1.0, taps)
    blends = sum(tap * points[frames[:, None] + t, corners] for t, tap in enumerate(taps))
    expected = np.einsum("nk,nkd,nd->n", shares, blends, planes[:, :3]) + planes[:, 3]
    residuals, jacobian = evaluated(rows, points, random.normal(size=SENSORS.values.shape))
    assert residuals == pytest.approx(expected, abs=1e-5)
    assert not jacobian.any()


@pytest.mark.parametrize(("frames", "frame"), [(1, 0), (4, 0), (4, 2), (4, 3)])
def test_rows_of_a_sensor_and_their_jacobian(random, frames, frame):
    points, values = cloud(frames, random), random.normal(0, 0.1, SENSORS.values.shape)
    corners, shares = random.integers(0, 30, (40, 2)), random.dirichlet((1, 1), 40)
    planes, gains = random.normal(size=(40, 4)), random.uniform(0, 1, 40)
    paths = np.einsum("nk,fnkd->fnd", shares, points[:, corners])

    def plain(step):
        seen = plainly_sensed(paths, frame, CAMERAS[1], own := values[1] + step)
        return (seen * planes[:, :3]).sum(1) + planes[:, 3] + gains * own[MASK_BIAS]

    rows = PointRows.of(np.full(40, frame), corners, planes, shares, 1, gains)
    residuals, jacobian = evaluated(rows, points, values)
    assert residuals == pytest.approx(plain(0), abs=1e-5)
    assert jacobian == pytest.approx(central_differences(plain, SENSOR_SIZE), abs=1e-5)


def test_rows_along_the_axes_measure_the_way_from_their_targets(random):
    points, targets = cloud(3, random), random.normal(size=(2, 3))
    rows = PointRows.along_axes(np.array([2, 0]), np.array([5, 9]), targets)
    expected = (points[[2, 0], [5, 9]] - targets).ravel()
    assert evaluated(rows, points, SENSORS.values)[0] == pytest.approx(expected, abs=1e-6)


def test_taking_rows_keeps_the_taps(random):
    points = cloud(3, random)
    rows = replace(PointRows.along_axes(np.arange(2), np.arange(2), 1.0), taps=(-1.0, 1.0))
    some, every = (evaluated(r, points, SENSORS.values)[0] for r in (rows.take([4, 1]), rows))
    assert np.array_equal(some, every[[4, 1]])
