"""`rigtrace batch`, on this computer and on a real Dask cluster on loopback."""

import shutil
import subprocess
import sys
import time

import bpy
import numpy as np
import psutil
import pytest

from rigtrace.addon import rigs
from rigtrace.addon.cli import main
from rigtrace.core.job.journal import JournalReader
from rigtrace.core.job.records import FrameResult
from support import synthetic
from support.cluster import PATIENCE, running, two_workers, wait_for


@pytest.fixture(scope="module")
def takes(tmp_path_factory):
    root = tmp_path_factory.mktemp("prises été")
    take = synthetic.mannequin_take(root / "walk", frames=40)
    bpy.ops.wm.read_homefile(use_empty=True)
    rigs.create_rig("Figure", take.body)
    bpy.ops.wm.save_as_mainfile(filepath=str(take.folder / "template.blend"))
    shutil.copytree(take.folder, root / "again")
    shutil.copytree(take.folder, root / "broken")
    (root / "broken" / "calibration.toml").write_text("[cam01]\nmatrix = ")
    return root


@pytest.fixture(scope="module")
def local(takes):
    command = [
        sys.executable,
        "-P",
        "-m",
        "rigtrace.addon.cli",
        "batch",
        "--seed",
        "3",
        "walk",
        "broken",
        "-o",
        "out",
    ]
    return subprocess.run(command, cwd=takes, capture_output=True, text=True, timeout=PATIENCE)


def motion(path):
    bpy.ops.wm.open_mainfile(filepath=str(path))
    rig, rows = bpy.data.objects["Figure"], []
    for frame in range(1, 41):
        bpy.context.scene.frame_set(frame)
        rows.append([bone.head[:] for bone in rig.pose.bones])
    return np.array(rows)


def test_a_bad_take_fails_alone_and_sets_the_exit_code(takes, local):
    walk, broken = local.stdout.splitlines()[1:]
    assert local.returncode == 1
    assert walk.split()[:3] == ["walk", "done", "40"]
    assert broken.split()[:2] == ["broken", "failed"] and "calibration.toml" in broken
    assert np.ptp(motion(takes / "out" / "walk.blend"), axis=0).max() > 0.2


def test_a_finished_take_is_skipped(takes, local, capsys):
    saved = (takes / "out" / "walk.blend").stat().st_mtime_ns
    assert main(["batch", str(takes / "walk"), "-o", str(takes / "out"), "--seed", "3"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:3] == ["walk", "skipped", "40"]
    assert (takes / "out" / "walk.blend").stat().st_mtime_ns == saved


def test_a_file_that_is_not_the_batchs_own_is_kept(takes, tmp_path, capsys):
    (tmp_path / "walk.blend").write_text("the artist's")
    assert main(["batch", str(takes / "walk"), "-o", str(tmp_path)]) == 1
    assert "Move it away" in capsys.readouterr().out
    assert (tmp_path / "walk.blend").read_text() == "the artist's"


def test_a_wrong_option_is_refused_before_any_take_runs(takes, tmp_path):
    assert main(["batch", str(takes / "walk"), "-o", str(tmp_path / "out"), "--frames", "x"]) == 2
    assert not (tmp_path / "out").exists()


def test_a_cluster_that_loses_a_worker_gives_the_local_result(takes, local, tmp_path):
    def tracking(worker):
        """The worker, its command and its take, once that has journalled a few frames."""
        for child in psutil.Process(worker.pid).children():
            for name in ("walk", "again"):
                journals = (out / f"{name}.blend.journal").glob("*.journal")
                frames = sum(isinstance(r, FrameResult) for j in journals for r in JournalReader(j))
                if frames > 2 and str(takes / name) in child.cmdline():
                    return worker, child, name
        return None

    out, both = tmp_path / "out", (takes / "walk", takes / "again")
    command = ("rigtrace.addon.cli", "batch", *both, "-o", out, "--seed", 3, "--scheduler")
    with two_workers(tmp_path) as (address, workers), running(tmp_path, *command, address) as batch:
        victim, child, name = wait_for(lambda: next(filter(None, map(tracking, workers)), None))
        child.suspend()  # or it may finish the take before it notices
        victim.kill()
        victim.wait()
        time.sleep(0.3)  # until its next look at the parent is due
        child.resume()
        rows = dict(
            line.split()[:2] for line in batch.communicate(timeout=PATIENCE)[0].splitlines()
        )
    assert batch.returncode == 0
    assert rows[name] == "resumed"
    for each in ("walk", "again"):
        assert motion(out / f"{each}.blend") == pytest.approx(
            motion(takes / "out" / "walk.blend"), abs=1e-6
        )
