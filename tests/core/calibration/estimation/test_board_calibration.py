from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.job.job import Board
from rigtrace.core.job.records import Cameras, Notice
from support.setting_up import (
    FPS,
    film_board,
    only,
    overhead,
    run_task,
    uncalibrated,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("squares", "pattern"),
    [((7, 6), {}), ((5, 4), {"marker": 0.8}), ((4, 6), {"marker": 0.6, "legacy": True})],
)
def test_a_board_gives_lenses_poses_and_the_floor(tmp_path, squares, pattern):
    cameras, board = overhead(3), Board(squares, 0.45 / max(squares))
    views = film_board(tmp_path, cameras, board, **pattern)
    views = [replace(view, camera=uncalibrated(view.camera)) for view in views]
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
