from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.checks.diagnosis import diagnose
from rigtrace.core.geometry.camera_update import in_transformed_world, updated_camera
from rigtrace.core.job.records import Finding
from support.setting_up import (
    FPS,
    KNOCK,
    dance,
    landmark_track,
    only,
    ring,
    tracks,
)


def findings(cameras, seen):
    return [(f.camera, f.kind) for f in diagnose(cameras, [[one] for one in seen], FPS)]


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 3, 6])
def test_sound_cameras_pass(count):
    assert findings(ring(6)[:count], tracks(ring(6)[:count])) == []


def test_a_single_frame_can_be_checked():
    seen = [
        replace(one, times=one.times[:1], pixels=one.pixels[:1], weights=one.weights[:1])
        for one in tracks(ring())
    ]
    assert findings(ring(), seen) == []


@pytest.mark.slow
@pytest.mark.parametrize(("frames", "lag"), [(1, "1 frame"), (2, "2 frames"), (20, "20 frames")])
def test_a_view_that_is_out_of_sync_is_named_with_its_lag(frames, lag):
    seen = [[one] for one in tracks(ring(), [0, frames, 0, 0])]
    (finding,) = diagnose(ring(), seen, FPS)
    assert (finding.camera, finding.kind) == ("cam02", "sync")
    assert f"{lag} early" in finding.text


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 10])
def test_a_camera_that_moved_is_named(size):
    cameras = ring()
    cameras[3] = updated_camera(cameras[3], size * KNOCK)
    assert findings(cameras, tracks(ring())) == [("cam04", "disagrees")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "size", "suspects"),
    [(4, 1, {"cam03"}), (4, 0.5, {"cam01", "cam03"}), (3, 1, {"cam01", "cam02", "cam03"})],
)
def test_every_camera_that_may_be_the_one_that_moved_is_named(count, size, suspects):
    cameras = ring(count)
    cameras[2] = updated_camera(cameras[2], size * KNOCK)
    (finding,) = diagnose(cameras, [[one] for one in tracks(ring(count))], FPS)
    assert {camera.name for camera in cameras if camera.name in finding.text} == suspects


@pytest.mark.slow
def test_exchanged_videos_are_named():
    seen = tracks(ring(5))
    seen[1], seen[2] = seen[2], seen[1]
    assert findings(ring(5), seen) == [("cam02", "swapped"), ("cam03", "swapped")]


@pytest.mark.slow
def test_the_wrong_unit_is_noticed():
    cameras = [in_transformed_world(camera, np.eye(3), np.zeros(3), 10) for camera in ring()]
    assert findings(cameras, tracks(ring())) == [("cam01", "scale")]


@pytest.mark.slow
def test_a_view_that_followed_someone_else_is_cleared_by_a_second_look():
    seen = [[one] for one in tracks(ring())]
    seen[1] = [landmark_track(ring()[1], np.add(dance()[::-1], (0, 0, 0.5)))]
    assert [finding.camera for finding in diagnose(ring(), seen, FPS)] == ["cam02"]
    assert not only(Finding, diagnose(ring(), seen, FPS, lambda view, scene: True))
