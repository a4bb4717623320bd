import json
import shutil
import subprocess
import sys
import time

import bpy
import psutil
import pytest

from rigtrace.addon.capture import observation_store
from rigtrace.core import assets
from rigtrace.core.formats.media import probe_video
from rigtrace.core.job.journal import JournalReader
from rigtrace.core.job.records import FrameResult
from support import stage, synthetic
from support.command_line import track, wait_for_the_solve

pytestmark = pytest.mark.usefixtures("french", "add_on")

COMMAND = [
    sys.executable,
    "-c",
    "import sys; from rigtrace.addon.cli import main; sys.exit(main())",
]


def test_a_take_becomes_a_blend_a_report_and_a_preview_without_chatter(take, tmp_path):
    out = tmp_path / "new földer"
    files = ["-o", out / "r.blend", "--report", out / "r.json", "--preview", out / "r.mp4"]
    options = ["--frames", "1-4", "--cameras", "cam1,CAM_02,cam04", "--no-surface", "--seed", "3"]
    done = subprocess.run(
        [*COMMAND, "track", take.folder, *files, *options], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("Tracked 4 frames")
    assert len(done.stdout.splitlines()) == 1
    assert all(line.startswith(("[", "Note: ")) for line in done.stderr.splitlines())
    assert sorted(path.name for path in out.iterdir()) == ["r.blend", "r.json", "r.mp4"]
    report = json.loads((out / "r.json").read_text(encoding="utf-8"))
    assert (report["cameras"], report["seed"]) == (["cam01", "cam02", "cam04"], 3)
    assert list(report["camera_corrections"]) == report["cameras"]
    assert all(each["rotation_degrees"] < 0.5 for each in report["camera_corrections"].values())
    assert report["floor_height"] == pytest.approx(0, abs=0.03)
    assert probe_video(out / "r.mp4").frame_count == len(report["frames"]) == 4
    bpy.ops.wm.open_mainfile(filepath=str(out / "r.blend"))
    assert stage.keyed_frames() == [1, 2, 3, 4]
    assert not stage.shapes()


def test_a_blend_is_tracked_again_with_its_corrections_and_stays_as_it_was(tracked, tmp_path):
    stage.turn(stage.ARM, 3, 20)
    source, output = tmp_path / "in.blend", tmp_path / "out.blend"
    bpy.ops.wm.save_as_mainfile(filepath=str(source))
    saved, corrected = source.read_bytes(), stage.joints(tracked, 3)
    assert track(source, "-o", output, "--frames", "2-4", "--texture", "none") == 0
    assert source.read_bytes() == saved
    bpy.ops.wm.open_mainfile(filepath=str(output))
    hand = tracked.body.skeleton.names.index(stage.FOREARM)
    assert stage.joints(tracked, 3)[hand] == pytest.approx(corrected[hand], abs=1e-6)


def test_point_clouds_stand_in_for_all_footage(take, tmp_path, capfd):
    for kind in ("videos", "masks", "backgrounds"):
        shutil.rmtree(take.folder / kind)
    (take.folder / "clouds").mkdir()
    faces = [f"f {a} {b} {c}" for a, b, c in take.body.triangles + 1]
    for frame, pose in enumerate(take.poses[:4], 1):
        points = [f"v {x} {y} {z}" for x, y, z in synthetic.posed_vertices(take.body, pose)]
        (take.folder / "clouds" / f"{frame}.obj").write_text("\n".join(points + faces))
    assert track(take.folder, "-o", tmp_path / "out.blend", "--fps", "50") == 0
    assert "Picked the method 'volume'" in capfd.readouterr().err
    assert (stage.keyed_frames(), bpy.context.scene.render.fps) == ([1, 2, 3, 4], 50)
    assert stage.error(take, [4]) < 2 * stage.CLOSE


def kill_after_a_frame(process, journal):
    reader = JournalReader(journal)
    while not any(isinstance(record, FrameResult) for record in reader.poll()):
        assert process.poll() is None
        time.sleep(0.005)
    for each in (*process.children(), process):
        each.kill()
    process.wait()


def test_resuming_after_a_kill_gives_the_unbroken_result(take, tmp_path, capfd):
    output = tmp_path / "out.blend"
    process = psutil.Popen([*COMMAND, "track", take.folder, "-o", output])
    journal = tmp_path / "out.blend.journal" / "1-track.journal"
    kill_after_a_frame(process, journal)
    assert not output.exists()
    assert track(take.folder, "-o", output, "--resume") == 0
    assert "Resuming after frame" in capfd.readouterr().err
    assert not journal.parent.exists()
    bpy.ops.wm.open_mainfile(filepath=str(output))
    resumed = stage.joints(take, 12)
    assert track(take.folder, "-o", output) == 0
    assert resumed == pytest.approx(stage.joints(take, 12), abs=1e-3)


@pytest.mark.parametrize("finals", [0, 3])
def test_resuming_after_a_kill_in_the_solve_gives_the_unbroken_result(take, tmp_path, finals):
    def result():
        bpy.ops.wm.open_mainfile(filepath=str(output))
        stored = observation_store.stored_frames(bpy.context.scene, stage.actor(), range(1, 13))
        return stage.keys(), stage.shapes(), stored

    output = tmp_path / "out.blend"
    process = psutil.Popen([*COMMAND, "track", take.folder, "-o", output])
    wait_for_the_solve(tmp_path / "out.blend.journal" / "1-track.journal", finals)
    for each in (*process.children(), process):
        each.kill()
    process.wait()
    assert not output.exists()
    assert track(take.folder, "-o", output, "--resume") == 0
    resumed = result()
    assert len(resumed[2]) == 12
    assert track(take.folder, "-o", output) == 0
    assert resumed == result()


def test_a_fitted_body_is_not_fitted_again_on_resuming(tmp_path):
    output = tmp_path / "out.blend"
    arguments = [assets.path("demo"), "-o", output, "--frames", "1-6"]
    process = psutil.Popen([*COMMAND, "track", *arguments])
    kill_after_a_frame(process, tmp_path / "out.blend.journal" / "2-track.journal")
    report = tmp_path / "r.json"
    assert track(*arguments, "--resume", "--report", report) == 0
    notes = json.loads(report.read_text(encoding="utf-8"))["notes"]
    assert any(note.startswith("Resuming after frame") for note in notes)
    (actor,) = bpy.context.scene.rigtrace.actors
    assert actor.armature.animation_data.action.frame_range[:] == (1, 6)
