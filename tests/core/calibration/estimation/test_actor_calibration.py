import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.job.job import View
from support.setting_up import (
    FPS,
    ring,
    run_task,
)


@pytest.mark.parametrize(("height", "cause"), [(None, "needs their height"), (175, "in metres")])
def test_the_height_is_checked_first(tmp_path, height, cause):
    views = [View(camera, tmp_path / "absent.mp4") for camera in ring()]
    with pytest.raises(RigtraceError, match=cause):
        run_task("calibrate", views, [1, 2], FPS, height=height)
