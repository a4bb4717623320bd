import shutil
from pathlib import Path

import numpy as np
import pytest

from rigtrace.core import assets
from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats.take import read_take
from rigtrace.core.formats.uncalibrated import lacks_calibration
from support import synthetic
from support.pictures import cut, noise


def blacken(folder):
    for path in folder.iterdir():
        synthetic.write_picture(path, np.zeros((320, 320), np.uint8))


def test_a_whole_take(take_copy):
    folder = take_copy.folder
    (folder / "Template.glb").touch()
    (folder / "videos" / "._cam01.mp4").touch()  # as macOS leaves on a memory card
    take = read_take(folder)
    assert (take.fps, take.frame_count, take.notes) == (30, 12, [])
    assert take.template == folder / "Template.glb"
    assert [(view.video, view.masks, view.background) for view in take.views] == [
        (folder / f"videos/{n}.mp4", folder / f"masks/{n}", folder / f"backgrounds/{n}.png")
        for n in ("cam01", "cam02", "cam03", "cam04")
    ]


def test_the_demo_take():
    take = read_take(assets.path("demo"))
    assert (len(take.views), take.fps, take.frame_count, take.template) == (4, 60, 100, None)
    assert [view.camera.size[0] for view in take.views] == [1080, 1080, 1088, 1088]
    assert ["scaled to fit" in note for note in take.notes] == [False, True, True]


def test_only_the_chosen_cameras_need_footage(take_copy):
    (take_copy.folder / "videos/cam02.mp4").unlink()
    take = read_take(take_copy.folder, ["CAM_3", "cam01"])
    assert [view.camera.name for view in take.views] == ["cam01", "cam03"]
    with pytest.raises(RigtraceError, match=r"no camera is named cam09\. It has cam01, "):
        read_take(take_copy.folder, ["cam09"])


@pytest.mark.parametrize("suffix", ["mp4", "jpg", "blend", "log", "pdf", "pickle", "toml.bak"])
def test_other_files_named_calibration_do_not_hide_it(take_copy, suffix):
    (take_copy.folder / f"calibration.{suffix}").write_bytes(b"something else")
    assert read_take(take_copy.folder).calibration.files == [take_copy.folder / "calibration.toml"]


@pytest.mark.parametrize(
    ("name", "lacking"),
    [
        ("calibration.mp4", True),
        ("calibration/cam01.mp4", True),
        ("calibration.toml", False),
        ("calibration/cameras.yml", False),
    ],
)
def test_videos_of_a_board_are_no_calibration_but_a_spoilt_file_is(take_copy, name, lacking):
    (take_copy.folder / "calibration.toml").unlink()
    (take_copy.folder / name).parent.mkdir(exist_ok=True)
    (take_copy.folder / name).write_bytes(b"something else")
    assert lacks_calibration(take_copy.folder) == lacking


def test_masks_without_videos(take_copy):
    shutil.rmtree(take_copy.folder / "videos")
    take = read_take(take_copy.folder)
    assert take.frame_count == 12
    assert all(view.masks and not view.video for view in take.views)
    assert "no videos" in take.notes[0]


def test_a_short_video_drops_out_with_a_note(take_copy):
    synthetic.write_video(take_copy.folder / "videos/cam02.mp4", noise(7))
    take = read_take(take_copy.folder)
    assert take.frame_count == 12
    assert [note[:25] for note in take.notes] == ["cam02.mp4 ends at frame 7"]


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("videos/cam02.mp4", Path.unlink, "missing"),
        ("videos/cam02.mp4", lambda path: cut(path, 0.5), "is truncated"),
        ("videos/cam02.mp4", lambda path: cut(path, 0.999), "is truncated"),
        ("videos/cam02.mp4", lambda path: cut(path, 0), "empty"),
        ("videos/cam02.mp4", lambda path: path.write_text("text"), "not a video"),
        ("videos/cam02.mp4", lambda path: synthetic.write_video(path, noise(2, (64, 32))), "64×32"),
        ("videos/cam02.mov", Path.touch, "both match"),
        ("masks/cam03", blacken, "empty"),
        ("masks/cam03", lambda path: shutil.rmtree(path) or path.mkdir(), "empty"),
        ("backgrounds/cam01.png", lambda path: cut(path, 0.01), "cannot be read"),
        ("calibration.toml", lambda path: cut(path, 0.4), "malformed"),
        ("calibration.toml", Path.unlink, "no calibration"),
    ],
)
def test_bad_input_gets_one_message_and_no_other_noise(take_copy, capfd, name, spoil, cause):
    spoil(take_copy.folder / name)
    capfd.readouterr()
    with pytest.raises(RigtraceError, match=cause) as caught:
        read_take(take_copy.folder)
    assert Path(name).name in str(caught.value)
    assert capfd.readouterr().err == ""
