import aud
import numpy as np
import pytest

from rigtrace.addon.footage import sound
from support.synthetic import write_video

pytestmark = pytest.mark.usefixtures("french", "add_on")


def test_sound_is_decoded_at_one_rate_and_a_silent_video_has_none(tmp_path):
    samples = np.zeros((44100, 2), np.float32)
    samples[22050:22060] = 0.9
    aud.Sound.buffer(samples, 44100).write(
        str(tmp_path / "é.wav"), 44100, 2, aud.FORMAT_S16, aud.CONTAINER_WAV, aud.CODEC_PCM
    )
    heard = sound.read_sound(tmp_path / "é.wav")
    assert abs(len(heard) - sound.RATE) < 40 and abs(heard.argmax() - sound.RATE // 2) < 2
    write_video(tmp_path / "mute.mp4", [np.zeros((48, 64, 3), np.uint8)] * 3)
    assert not len(sound.read_sound(tmp_path / "mute.mp4"))
