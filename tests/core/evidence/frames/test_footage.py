from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core import assets
from rigtrace.core.errors import RigtraceError
from rigtrace.core.evidence.frames import decoding as module
from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.formats.take import read_take
from rigtrace.core.job.job import View
from support import synthetic

CAMERA = synthetic.camera_ring(1, (128, 32))[0]
COUNT = 150
ORDERS = {
    "forward": range(1, COUNT + 20),
    "backward": range(COUNT, 0, -1),
    "strides": range(5, COUNT, 7),
    "backward strides": range(COUNT, 0, -3),
    "backward with the previous": [f + d for f in range(COUNT - 1, 0, -1) for d in (0, 1)],
    "anywhere": np.random.default_rng(0).integers(-5, COUNT + 80, 120).tolist(),
}


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    """A view whose pictures show their frame in binary."""
    path = tmp_path_factory.mktemp("video") / "numéro %d.mp4"
    bits = np.unpackbits(np.arange(1, COUNT + 1, dtype=np.uint8)[:, None], axis=1)
    pictures = np.tile(255 * bits.repeat(16, axis=1)[:, None, :, None], (1, 32, 1, 3))
    synthetic.write_video(path.with_name("plain.mp4"), pictures)
    return View(CAMERA, path.with_name("plain.mp4").rename(path))


def number(picture):
    return None if picture is None else int(np.packbits(picture[16, 8::16, 0] > 128)[0])


@pytest.fixture
def seeks(monkeypatch):
    """The key frames that the decoder is sent to, with room for 10 pictures, and 40 on disk."""
    found, seek = [], module.Decoder._seek

    def watched(decoder, key):
        found.extend([key] * (decoder._container is not None or key >= 0))
        return seek(decoder, key)

    monkeypatch.setattr(module.Decoder, "_seek", watched)
    monkeypatch.setattr(module, "_MEMORY_BYTES", 10 * 128 * 32 * 3)
    monkeypatch.setattr(module, "_FILE_BYTES", 40 * 128 * 32 * 3)
    return found


@pytest.mark.parametrize("order", ORDERS)
def test_any_order_gives_the_right_pictures_with_few_seeks(numbered, seeks, order):
    with Footage(numbered) as footage:
        found = [number(footage.picture(frame)) for frame in ORDERS[order]]
    assert found == [frame if 1 <= frame <= COUNT else None for frame in ORDERS[order]]
    assert len(seeks) <= {"forward": 0, "strides": 0, "anywhere": 120}.get(order, 5)


def test_seeking_in_real_h264_is_exact():
    view = read_take(assets.path("demo"), ["cam01"]).views[0]
    with Footage(view) as footage:
        forward = {frame: footage.picture(frame) for frame in (1, 30, 60, 61, 100)}
        footage.close()
        for frame in (100, 1, 60):
            assert np.array_equal(footage.picture(frame), forward[frame])
    assert not np.array_equal(forward[60], forward[61])


def test_masks_and_plates(take_copy):
    view = read_take(take_copy.folder).views[0]
    clean = Footage(view).mask(4)
    (view.masks / "0002.png").unlink()
    (view.masks / "0003.png").write_bytes(b"")
    synthetic.write_picture(view.masks / "0004.png", clean.repeat(2, 0).repeat(2, 1) // 255)
    with Footage(view) as footage:
        assert [footage.mask(frame) for frame in (0, 2, 3, 13)] == [None] * 4
        assert np.array_equal(footage.mask(4), clean)
        difference = np.abs(footage.picture(4).astype(int) - footage.plate()).max(axis=2)
    assert difference[clean > 0].mean() > 20 * difference[clean == 0].mean()


def test_what_a_view_lacks_is_none_and_what_has_gone_is_an_error(tmp_path):
    footage = Footage(View(CAMERA))
    assert (footage.picture(1), footage.mask(1), footage.plate()) == (None, None, None)
    gone = tmp_path / "gone"
    footage = Footage(replace(footage.view, video=gone, masks=gone, background=gone))
    for read in (lambda: footage.picture(1), lambda: footage.mask(1), footage.plate):
        with pytest.raises(RigtraceError, match=r"gone: .*missing"):
            read()


def test_pictures_that_are_kept_in_passing_need_no_second_pass(numbered, seeks):
    with Footage(numbered) as footage:
        footage.keep([20, 31, COUNT + 5])
        frames = [1, 40, 20, 31, 41]
        assert [number(footage.picture(frame)) for frame in frames] == frames
        assert seeks == sorted(set(seeks))
        assert footage.picture(COUNT + 5) is None


@pytest.mark.parametrize("frames", [range(45, 0, -1), range(45, 42, -1), range(45, 20, -2)])
def test_a_backward_pass_that_is_announced_decodes_each_picture_once(numbered, frames, monkeypatch):
    asked, picture = [], module.Decoder.picture
    monkeypatch.setattr(module.Decoder, "picture", lambda d, i: asked.append(i) or picture(d, i))
    with Footage(numbered) as footage:
        footage.expect(frames)
        assert [number(footage.picture(frame)) for frame in frames] == [*frames]
    assert asked == [frame - 1 for frame in reversed(frames)]
