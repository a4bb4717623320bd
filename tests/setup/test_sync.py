from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from rigtrace.core.calibration.landmark_tracks.epipolar_pairing import match_actor
from rigtrace.core.calibration.sync.motion_sync import fine_offsets, rough_offsets
from rigtrace.core.calibration.sync.signal_sync import flash_offsets, sound_offsets
from rigtrace.core.errors import RigtraceError
from rigtrace.core.geometry.camera_update import updated_camera
from rigtrace.core.job.job import View
from rigtrace.core.job.records import Offsets
from support.setting_up import FPS, dance, landmark_track, only, ring, run_task, tracks
from support.synthetic import camera_ring, write_video

RATE = 8000


def recording(scene, start, seconds, seed):
    """Through a microphone of its own colour, with an echo, hum and noise."""
    random = np.random.default_rng(seed)
    heard = lfilter(random.normal(size=4), [1, -0.6], scene + 0.5 * np.roll(scene, 90 + 40 * seed))
    heard = heard[round(start * RATE) :][: round(seconds * RATE)]
    return heard + 0.3 * np.sin(np.arange(len(heard)) * 0.04) + random.normal(0, 0.05, len(heard))


def clap(seconds=6.0, at=3.0):
    sound = np.zeros(round(seconds * RATE))
    burst = np.random.default_rng(0).normal(size=800) * np.exp(-np.arange(800) / 150)
    sound[round(at * RATE) :][:800] = burst
    return sound


def test_a_clap_is_found_in_recordings_of_unequal_length():
    starts = {"a": 0.0, "b": 1.9, "c": 0.731}
    sounds = {n: recording(clap(), at, 4 - at / 2, i) for i, (n, at) in enumerate(starts.items())}
    found = sound_offsets(sounds, RATE)
    assert np.ptp([found[name] + start for name, start in starts.items()]) < 0.002


@pytest.mark.parametrize("seed", range(4))
def test_unrelated_sounds_and_silence_give_no_offsets(seed):
    sounds = {
        name: recording(np.zeros(4 * RATE), 0, 4, seed + 4 * i) for i, name in enumerate("ab")
    }
    assert sound_offsets(sounds | {"c": np.zeros(RATE), "d": np.zeros(0)}, RATE) == {}


def lit(count, *flashes):
    levels = 80 + 10 * np.sin(np.arange(count) / 15) + np.random.default_rng(count).random(count)
    levels[list(flashes)] += 40
    return levels


def test_flashes_are_paired_across_frame_rates_when_one_was_missed():
    found = flash_offsets({"a": (lit(120, 10, 40, 100), 30), "b": (lit(200, 20, 140), 60)})
    assert found["a"] - found["b"] == pytest.approx(1.0, abs=1 / 60)


def test_a_flash_that_could_be_either_of_two_is_not_used():
    assert flash_offsets({"a": (lit(120, 10, 40), 30), "b": (lit(100, 20), 30)}) == {}


@pytest.fixture
def flashed(tmp_path):
    views = []
    for camera, at in zip(camera_ring(3, (64, 48)), (12, 5, 20)):
        pictures = [np.full((48, 64, 3), level, np.uint8) for level in lit(30 + at, at)]
        write_video(tmp_path / f"{camera.name}.mp4", pictures, FPS)
        views.append(View(camera, tmp_path / f"{camera.name}.mp4", fps=FPS, offset=0.3))
    return views


def test_without_sound_the_task_uses_the_flash_and_starts_when_all_cameras_run(flashed):
    (found,) = only(Offsets, run_task("sync", flashed, [1], FPS))
    assert np.multiply(list(found.seconds.values()), FPS) == pytest.approx([7, 0, 15], abs=0.01)


@pytest.mark.parametrize(("source", "cause"), [("sound", "has no sound"), ("motion", "nobody")])
def test_a_source_that_is_lacking_is_named(flashed, source, cause):
    with pytest.raises(RigtraceError, match=f"cam0..mp4.*{cause}"):
        run_task("sync", flashed, [1], FPS, sync=source)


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
