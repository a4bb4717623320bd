import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.job.job import View
from rigtrace.core.job.records import Cameras, Offsets
from support.setting_up import FPS, only, ring, run_task, uncalibrated


@pytest.mark.parametrize(("height", "cause"), [(None, "needs their height"), (175, "in metres")])
def test_the_height_is_checked_first(tmp_path, height, cause):
    views = [View(camera, tmp_path / "absent.mp4") for camera in ring()]
    with pytest.raises(RigtraceError, match=cause):
        run_task("calibrate", views, [1, 2], FPS, height=height)


@pytest.mark.slow
def test_after_sync_from_the_motion_no_picture_is_read_again(demo, tmp_path, monkeypatch):
    monkeypatch.setenv("RIGTRACE_CACHE_MB", "10")
    views = [
        View(uncalibrated(view.camera), Path(shutil.copy(view.video, tmp_path)), fps=demo.fps)
        for view in demo.views[:2]
    ]
    (found,) = only(Offsets, run_task("sync", views, [1], demo.fps, calibrated=False))
    monkeypatch.delattr(Footage, "picture")
    later = [replace(view, offset=found.seconds[view.camera.name] + 0.1) for view in views]
    records = run_task("calibrate", later, range(1, 90), demo.fps, height=1.75, sync=found.source)
    (solved,) = only(Cameras, records)
    distance, true = (
        np.linalg.norm(first.position - second.position)
        for first, second in (solved.cameras, [view.camera for view in demo.views[:2]])
    )
    assert distance == pytest.approx(true, rel=0.25)
