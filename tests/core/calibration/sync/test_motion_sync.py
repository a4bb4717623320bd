from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.landmark_tracks.epipolar_pairing import match_actor
from rigtrace.core.calibration.sync.motion_sync import fine_offsets, rough_offsets
from rigtrace.core.errors import RigtraceError
from rigtrace.core.geometry.camera_update import updated_camera
from support.setting_up import FPS, dance, landmark_track, ring, tracks


@pytest.mark.slow
@pytest.mark.parametrize("calibrated", [True, False])
def test_motion_gives_the_offsets_past_a_nearer_bystander(calibrated):
    cameras, starts = ring(), [0, 29, 11, 20]
    actor = tracks(cameras, starts)
    bystander = landmark_track(cameras[1], dance()[[0] * 61] * 1.1 + (0.8, 0, 0))
    seen = [[actor[0]], [bystander, actor[1]], [actor[2]], [actor[3]]]
    known = cameras if calibrated else None
    offsets, unsure = rough_offsets(seen, "abcd", known)
    assert np.ptp(offsets * FPS + starts) < 1.01
    assert not unsure
    assert match_actor(seen, offsets, known) == actor


@pytest.mark.parametrize("seed", range(3))
def test_motion_gives_the_offset_of_cameras_that_drift(seed):
    rng, starts, seen = np.random.default_rng(seed), [0, 9], []
    for track in tracks(ring()[:2], starts):
        steps = rng.normal(size=(len(track.times), 1, 2)) * track.step**0.5 * 0.1
        drift = np.cumsum(np.cumsum(steps, axis=0), axis=0) * track.step * track.size
        seen.append([replace(track, pixels=track.pixels + drift)])
    offsets, _ = rough_offsets(seen, "ab", None, moving="ab")
    assert np.ptp(offsets * FPS + starts) < 1.01


def test_fine_offsets_are_within_a_frame_despite_a_knock():
    cameras = ring()
    seen = tracks(cameras)
    seen[2] = replace(seen[2], times=seen[2].times + 0.4 / FPS)
    cameras[1] = updated_camera(cameras[1], np.array([0, 0.01, 0.015, 0, 0, 0]))
    offsets = fine_offsets(cameras, seen, np.array([0, 1, -1, 0]) / FPS).offsets
    assert offsets * FPS == pytest.approx([0, 0, 0.4, 0], abs=0.1)


def test_an_actor_who_keeps_still_is_refused():
    still = [[landmark_track(c, dance()[[0] * 60], seed=i)] for i, c in enumerate(ring(3))]
    with pytest.raises(RigtraceError, match="must move"):
        rough_offsets(still, "abc", None)


def test_motion_that_repeats_is_pointed_out():
    cycle = np.concatenate([dance()[:15], dance()[15:0:-1]] * 4)
    seen = [[landmark_track(c, cycle, seed=i)] for i, c in enumerate(ring(3))]
    assert rough_offsets(seen, "abc", ring(3))[1]
