from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.landmark_tracks import landmark_bundle
from rigtrace.core.calibration.landmark_tracks.landmark_bundle import UNKNOWNS, Reconstruction
from rigtrace.core.calibration.landmark_tracks.landmark_track import LandmarkTrack
from rigtrace.core.calibration.landmark_tracks.limb_lengths import LimbLengths
from support.setting_up import (
    FPS,
    dance,
    dancer,
    ring,
)


def test_the_gradient_is_that_of_the_cost():
    cameras, random, build = ring(3), np.random.default_rng(0), LimbLengths.of(dancer())
    # Straight lines in time, on which the clock's derivative is exact.
    times = np.arange(12) / FPS
    lines = [
        LandmarkTrack(times, c.project(dance()[0]) + 90 * times[:, None, None], np.ones((12, 19)))
        for c in cameras
    ]
    scene = Reconstruction.of(cameras, lines, np.zeros(3))
    scene = replace(
        scene, times=scene.times[3:6], points=scene.points[3:6], flips=scene.flips[:, 3:6]
    )
    size = 3 * UNKNOWNS + len(build.lengths)
    problem = landmark_bundle._Problem(build, np.eye(size), scene.observations()[1], 0.5)
    moved = random.normal(0, 0.01, size)
    whole, ties, _ = problem.linearised(scene, moved)
    for _ in range(5):
        step, shifts = 1e-6 * random.normal(size=size), 1e-6 * random.normal(size=ties.shape[:2])
        ahead, behind = (
            problem.cost(
                landmark_bundle._updated_scene(
                    scene, s * step[: 3 * UNKNOWNS].reshape(3, -1), s * shifts
                ),
                moved + s * step,
            )
            for s in (1, -1)
        )
        expected = whole[:, -1] @ step + (ties[..., -1] * shifts).sum()
        assert (ahead - behind) / 4 == pytest.approx(expected, rel=2e-3)
