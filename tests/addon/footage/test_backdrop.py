"""Footage that starts late, runs at another rate, or is numbered pictures."""

import shutil

import bpy
import numpy as np
import pytest

from rigtrace.addon import job_builder
from rigtrace.addon.footage import backdrop
from rigtrace.core.evidence.frames.footage import Footage
from support import synthetic
from support.stage import plain_job

pytestmark = pytest.mark.usefixtures("french", "add_on")


def shown(view, frame):
    """Which picture the clip behind the camera shows, from 0."""
    bpy.context.scene.frame_set(frame)
    clip = backdrop.clip_of(view.camera)
    return frame - clip.frame_start + clip.frame_offset


def test_offsets_move_the_backdrop_and_the_end_of_the_take(loaded):
    setup = bpy.context.scene.rigtrace
    for view, pictures in zip(setup.views, (2, 3, 4, -1)):
        view.offset = pictures / 30
    assert setup.last_frame == 10
    assert job_builder.frame_range(bpy.context.scene) == range(1, 11)
    assert [shown(view, 5) for view in setup.views] == [6, 7, 8, 3]
    assert [Footage(view).index(5) for view in plain_job(10).views] == [6, 7, 8, 3]


def test_a_backdrop_at_another_rate_shows_the_pictures_that_are_tracked(take):
    pictures = [np.full((320, 320, 3), 9 * k, np.uint8) for k in range(24)]
    synthetic.write_video(take.folder / "videos" / "cam02.mp4", pictures, 60)
    shutil.rmtree(take.folder / "masks")
    bpy.ops.rigtrace.load_take(directory=str(take.folder))
    view = bpy.context.scene.rigtrace.views[1]
    view.offset = 1 / 60
    tracked = [Footage(plain_job().views[1]).index(frame) for frame in (1, 2, 9)]
    assert [shown(view, frame) for frame in (1, 2, 9)] == tracked == [1, 3, 17]


def test_numbered_pictures_are_footage_and_stay_so_after_saving(loaded, tmp_path):
    for number in range(100, 112):
        synthetic.write_picture(tmp_path / "cam02" / f"f{number}.png", np.zeros((320, 320, 3)))
    bpy.ops.rigtrace.add_footage(filepath=str(tmp_path / "cam02" / "f103.png"))
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "a.blend"))
    clip = backdrop.clip_of(bpy.data.objects["cam02"])
    assert (clip.filepath, clip.frame_duration) == ("//cam02/f100.png", 12)
    assert plain_job().views[1].video == tmp_path / "cam02"
