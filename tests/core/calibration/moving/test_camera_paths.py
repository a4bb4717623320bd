"""Moving cameras are noticed and solved; the others are left alone."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.moving import incremental_mapper
from rigtrace.core.calibration.moving.camera_paths import with_camera_paths
from rigtrace.core.errors import RigtraceError
from rigtrace.core.job.records import CameraPaths, Notice
from support.moving import carried, looking, moving_take
from support.synthetic import write_picture
from support.tracking import job_for


def warnings(records):
    return [record.text for record in records if isinstance(record, Notice) and record.warning]


def test_fixed_cameras_are_left_alone(synthetic_take):
    for changes in ({}, {"masks": None, "background": None}):
        job = job_for(synthetic_take, views=changes)
        assert with_camera_paths(job) == (job, [])


@pytest.mark.slow
def test_paths_are_metric_and_repeatable(walk):
    job, records = with_camera_paths(walk.job())
    for view in range(2):
        assert sorted(job.views[view].path) == list(range(1, 19))
        assert walk.camera_errors(job, view).mean() < 0.01  # of 0.56 m travelled
    assert isinstance(records[-1], CameraPaths) and not warnings(records)
    again = with_camera_paths(walk.job())[1][-1].paths
    for name, path in records[-1].paths.items():
        assert np.array_equal([*path.values()], [*again[name].values()])


def test_a_backward_job_starts_from_the_poses_of_frame_one(walk):
    job = with_camera_paths(walk.job(range(16, 9, -2)))[0]
    assert {16, 14, 12, 10} <= set(job.views[0].path)
    assert walk.camera_errors(job, 0).mean() < 0.01


def test_a_camera_alone_takes_its_scale_from_the_floor(walk):
    job = with_camera_paths(replace(walk.job(), views=walk.views[:1]))[0]
    assert walk.camera_errors(job, 0).mean() < 0.015


@pytest.mark.slow
def test_a_fixed_camera_gives_the_scale_where_the_floor_misleads(tmp_path):
    fixed = [looking("cam02", (1.2, -3.1, 1.5))] * 13
    take = moving_take(tmp_path, [carried("cam01", -0.2, 13), fixed], floor=-0.5)
    job = with_camera_paths(take.job())[0]
    assert job.views[1] is take.views[1]
    alone = with_camera_paths(replace(take.job(), views=take.views[:1]))[0]
    assert take.camera_errors(job, 0)[-1] < 0.02 < take.camera_errors(alone, 0)[-1]


def test_an_artists_path_is_kept(walk):
    animated = walk.job(known=True).views[1]
    job, records = with_camera_paths(replace(walk.job(), views=(walk.views[0], animated)))
    assert job.views[1] is animated
    assert list(records[-1].paths) == ["cam01"]
    assert walk.camera_errors(job, 0).mean() < 0.01


@pytest.mark.slow
def test_a_long_take_is_solved_in_stretches(tmp_path, monkeypatch):
    monkeypatch.setattr(incremental_mapper, "_MAX_BATCH_POSES", 10)
    take = moving_take(tmp_path, [carried("cam01", -0.5, 50)])
    errors = take.camera_errors(with_camera_paths(take.job())[0], 0)
    assert len(errors) == 50 and errors.max() < 0.05  # of 1.6 m


@pytest.mark.slow
@pytest.mark.parametrize("with_plate", [False, True])
def test_a_knocked_tripod_is_noticed(tmp_path, with_plate):
    before, after = (looking("cam01", (0, -3.3, 1.5), t) for t in ((0, 0, 0), (0.03, 0.12, 0.02)))
    take = moving_take(tmp_path, [[before] * 9 + [after] * 7])
    write_picture(tmp_path / "plate.png", np.zeros((300, 400, 3), np.uint8))
    view = replace(take.views[0], background=tmp_path / "plate.png" if with_plate else None)
    job, records = with_camera_paths(replace(take.job(), views=(view,)))
    assert warnings(records) == ["cam01 was knocked at frame 10, and is followed."]
    (solved,) = job.views
    assert solved.background is None
    assert np.allclose(solved.path[9], before.camera_from_world)
    joints = take.joints(16)
    assert np.abs(solved.camera_at(16).project(joints) - after.project(joints)).max() < 0.5


@pytest.mark.slow
def test_a_covered_lens_is_dropped_until_it_is_back(tmp_path):
    def cover(name, frame, picture):
        return picture * (not 7 <= frame <= 11)

    take = moving_take(tmp_path, [carried("cam01", -0.5, 16)], spoil=cover)
    job, records = with_camera_paths(take.job())
    assert sorted(job.views[0].path) == [*range(1, 7), *range(12, 17)]
    assert "cam01" in warnings(records)[0] and "frames 7 to 11" in warnings(records)[0]
    assert take.camera_errors(job, 0).max() < 0.03
    with pytest.raises(RigtraceError, match=r"cam01\.mp4.*frame 8"):
        with_camera_paths(take.job(range(8, 17)))


def test_a_camera_that_starts_late_is_placed_by_its_first_picture(walk):
    late = replace(walk.views[0], fps=30.0, offset=-0.1)
    (solved,) = with_camera_paths(replace(walk.job(range(4, 19)), views=(late,)))[0].views
    assert min(solved.path) == 4
    assert np.linalg.norm(solved.camera_at(18).position - walk.cameras[0][14].position) < 0.03
