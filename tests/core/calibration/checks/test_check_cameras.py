from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.formats.take import read_take
from rigtrace.core.geometry.camera_update import updated_camera
from rigtrace.core.job.records import Finding, Notice
from support.setting_up import (
    only,
    run_task,
)
from support.synthetic import write_video


@pytest.mark.slow
def test_on_real_footage_it_finds_the_knock_a_copy_and_an_empty_view(demo, tmp_path):
    first, second = demo.views[:2]
    copy = replace(first, camera=replace(updated_camera(first.camera, np.ones(6)), name="copy"))
    write_video(tmp_path / "wall.mp4", [np.full((192, 108, 3), 90, np.uint8)] * 60, 60)
    wall = replace(updated_camera(second.camera, np.ones(6)), name="wall", size=(108, 192))
    views = [*demo.views, copy, replace(second, camera=wall, video=tmp_path / "wall.mp4")]
    found = only(Finding, run_task("check", views, range(1, 61), demo.fps))
    assert [(finding.camera, finding.kind) for finding in found] == [
        ("copy", "duplicate"),
        ("wall", "unseen"),
        (demo.views[2].camera.name, "disagrees"),
    ]


def test_a_copied_calibration_is_found_without_a_person(short_take):
    views = [replace(view, video=None) for view in read_take(short_take.folder).views]
    views[2] = replace(views[2], camera=replace(views[0].camera, name="cam03"))
    records = run_task("check", views, [1, 2], short_take.fps)
    assert [(f.camera, f.kind) for f in only(Finding, records)] == [("cam03", "duplicate")]
    assert "not compared" in only(Notice, records)[0].text
