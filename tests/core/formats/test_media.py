import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats.media import probe_video
from support import synthetic
from support.pictures import cut, noise


@pytest.mark.parametrize("name", ["a.avi", "a.mkv"])
def test_a_truncated_video_that_still_opens(tmp_path, name):
    synthetic.write_video(tmp_path / name, noise(30, (64, 48)), 25, "MJPG")
    info = probe_video(tmp_path / name)
    assert (info.size, info.fps, info.frame_count) == ((64, 48), 25, 30)
    cut(tmp_path / name, 0.6)
    with pytest.raises(RigtraceError, match=r"truncated, at frame \d+ of 30"):
        probe_video(tmp_path / name)
