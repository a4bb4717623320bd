import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.job.job import View
from rigtrace.core.job.records import Offsets
from support.setting_up import FPS, lit, only, run_task
from support.synthetic import camera_ring, write_video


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


@pytest.mark.slow
@pytest.mark.parametrize(("source", "cause"), [("sound", "has no sound"), ("motion", "nobody")])
def test_a_source_that_is_lacking_is_named(flashed, source, cause):
    with pytest.raises(RigtraceError, match=f"cam0..mp4.*{cause}"):
        run_task("sync", flashed, [1], FPS, sync=source)
