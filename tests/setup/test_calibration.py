from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.estimation.floor import aligned_to_floor
from rigtrace.core.calibration.landmark_tracks import landmark_bundle
from rigtrace.core.calibration.landmark_tracks.landmark_bundle import UNKNOWNS, Reconstruction
from rigtrace.core.calibration.landmark_tracks.landmark_track import LandmarkTrack
from rigtrace.core.calibration.landmark_tracks.limb_lengths import LimbLengths
from rigtrace.core.calibration.landmark_tracks.self_calibration import solve_cameras
from rigtrace.core.errors import RigtraceError
from rigtrace.core.job.job import Board, View
from rigtrace.core.job.records import Cameras, Notice
from support.setting_up import (
    FPS,
    dance,
    dancer,
    film_board,
    only,
    overhead,
    ring,
    run_task,
    tracks,
)


def unknown(camera):
    return replace(camera, focal=(1.0, 1.0), camera_from_world=np.eye(4))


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
    problem = landmark_bundle._Problem(build, np.eye(size), scene.seen()[1], 0.5)
    moved = random.normal(0, 0.01, size)
    whole, ties, _ = problem.linearised(scene, moved)
    for _ in range(5):
        step, shifts = 1e-6 * random.normal(size=size), 1e-6 * random.normal(size=ties.shape[:2])
        ahead, behind = (
            problem.cost(
                landmark_bundle._stepped(
                    scene, s * step[: 3 * UNKNOWNS].reshape(3, -1), s * shifts
                ),
                moved + s * step,
            )
            for s in (1, -1)
        )
        expected = whole[:, -1] @ step + (ties[..., -1] * shifts).sum()
        assert (ahead - behind) / 4 == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(("count", "used"), [(4, 4), (3, 3), (5, 2)])
def test_cameras_lenses_and_floor_come_from_the_actor(count, used):
    cameras, build = ring(count)[:used], LimbLengths.of(dancer())
    scene = solve_cameras([unknown(c) for c in cameras], tracks(cameras), np.zeros(used), build)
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


def test_a_video_of_something_else_is_refused():
    cameras = ring()
    seen = tracks(cameras)
    seen[2] = replace(seen[2], pixels=seen[2].pixels[::-1])
    with pytest.raises(RigtraceError, match="cam03"):
        solve_cameras(cameras, seen, np.zeros(4), LimbLengths.of(dancer()))


@pytest.mark.parametrize(("height", "cause"), [(None, "needs their height"), (175, "in metres")])
def test_the_height_is_checked_first(tmp_path, height, cause):
    views = [View(camera, tmp_path / "absent.mp4") for camera in ring()]
    with pytest.raises(RigtraceError, match=cause):
        run_task("calibrate", views, [1, 2], FPS, height=height)


@pytest.mark.parametrize(
    ("squares", "pattern"),
    [((7, 6), {}), ((5, 4), {"marker": 0.8}), ((4, 6), {"marker": 0.6, "legacy": True})],
)
def test_a_board_gives_lenses_poses_and_the_floor(tmp_path, squares, pattern):
    cameras, board = overhead(3), Board(squares, 0.45 / max(squares))
    views = film_board(tmp_path, cameras, board, **pattern)
    views = [replace(view, camera=unknown(view.camera)) for view in views]
    told = replace(board, squares=squares[::-1]) if "legacy" in pattern else board
    records = run_task("calibrate_board", views, range(1, 11), FPS, board=told)
    assert not any(notice.warning for notice in only(Notice, records))
    for found, true in zip(only(Cameras, records)[0].cameras, cameras, strict=True):
        assert found.focal == pytest.approx(true.focal, rel=0.02)
        assert np.linalg.norm(found.position - true.position) < 0.025


@pytest.mark.parametrize(
    ("filmed", "told", "count", "cause"),
    [
        ((7, 6), (10, 9), 2, ".avi: no board of 10 × 9"),
        ((7, 6), (3, 8), 1, ".avi: no board of 3 × 8"),
        ((7, 5), (7, 5), 2, "the same upside down"),
        ((7, 6), (7, 6), 2, "too few angles"),
        ((7, 6), (7, 1), 1, "3 to 100 squares"),
    ],
)
def test_a_board_that_cannot_be_used_is_explained(tmp_path, filmed, told, count, cause):
    views = film_board(tmp_path, overhead(2), Board(filmed, 0.06), count)
    with pytest.raises(RigtraceError, match=cause):
        run_task("calibrate_board", views, range(1, count + 1), FPS, board=Board(told, 0.06))
