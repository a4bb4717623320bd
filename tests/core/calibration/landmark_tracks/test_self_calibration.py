from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.estimation.floor import aligned_to_floor
from rigtrace.core.calibration.landmark_tracks.limb_lengths import LimbLengths
from rigtrace.core.calibration.landmark_tracks.self_calibration import solve_cameras
from rigtrace.core.errors import RigtraceError
from support.setting_up import (
    dance,
    dancer,
    ring,
    tracks,
    uncalibrated,
)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "used"), [(4, 4), (3, 3), (5, 2)])
def test_cameras_lenses_and_floor_come_from_the_actor(count, used):
    cameras, build = ring(count)[:used], LimbLengths.of(dancer())
    scene = solve_cameras(
        [uncalibrated(c) for c in cameras], tracks(cameras), np.zeros(used), build
    )
    scene = aligned_to_floor(scene, build, dance()[0])
    for found, true in zip(scene.cameras, cameras):
        assert found.focal[0] == pytest.approx(true.focal[0], rel=0.06)
        assert np.linalg.norm(found.position - true.position) < 0.3
    assert np.linalg.norm(scene.points - dance(), axis=-1).mean() < 0.04


def test_known_lenses_are_kept():
    cameras = ring(3)
    blind = [replace(camera, camera_from_world=np.eye(4)) for camera in cameras]
    scene = solve_cameras(
        blind, tracks(cameras), np.zeros(3), LimbLengths.of(dancer()), lens_freedom=0
    )
    for found, true in zip(scene.cameras, cameras):
        assert found.focal == pytest.approx(true.focal) and found.centre == true.centre


@pytest.mark.slow
def test_a_video_of_something_else_is_refused():
    cameras = ring()
    seen = tracks(cameras)
    seen[2] = replace(seen[2], pixels=seen[2].pixels[::-1])
    with pytest.raises(RigtraceError, match="cam03"):
        solve_cameras(cameras, seen, np.zeros(4), LimbLengths.of(dancer()))
