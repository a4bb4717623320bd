import numpy as np
import pytest
from scipy.signal import lfilter

from rigtrace.core.calibration.sync.signal_sync import flash_offsets, sound_offsets
from support.setting_up import lit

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


def test_flashes_are_paired_across_frame_rates_when_one_was_missed():
    found = flash_offsets({"a": (lit(120, 10, 40, 100), 30), "b": (lit(200, 20, 140), 60)})
    assert found["a"] - found["b"] == pytest.approx(1.0, abs=1 / 60)


def test_a_flash_that_could_be_either_of_two_is_not_used():
    assert flash_offsets({"a": (lit(120, 10, 40), 30), "b": (lit(100, 20), 30)}) == {}
