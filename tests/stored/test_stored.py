"""What each format version stored still opens whole, and can be gone on with."""

import shutil
from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np
import pytest

import rigtrace
from rigtrace.addon.actors import corrections
from rigtrace.addon.capture import review
from rigtrace.addon.runs import run_journals
from rigtrace.addon.scene import properties
from rigtrace.core.formats.take import read_take
from rigtrace.core.job import codec, journal
from rigtrace.core.job.job import Smoothing
from rigtrace.core.job.records import FrameResult, Plan
from support import synthetic
from support.tracking import track

VERSIONS = sorted(path.name for path in Path(__file__).parent.glob("version*"))
BODY = synthetic.mannequin(around=5)
JOINTS = np.array([BODY.skeleton.joints(pose) for pose in synthetic.motion(BODY, 5)])


@pytest.fixture(params=VERSIONS)
def stored(request, tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "moved here")
    monkeypatch.chdir(folder)
    monkeypatch.setattr(run_journals, "_root", lambda: tmp_path / "runs")
    rigtrace.register()
    yield folder
    rigtrace.unregister()


def test_the_present_formats_have_fixtures():
    assert f"version{max(journal.VERSION, properties.FORMAT_VERSION)}" in VERSIONS


def test_a_take_folder(stored):
    take = read_take(stored / "take")
    assert (len(take.views), take.frame_count, take.fps) == (3, 5, 30)


def test_fields_added_since_the_release_leave_a_fingerprint_alone_until_they_are_set(stored):
    job = journal.read_job(stored / "run.job")
    assert b"whole_take" not in codec.encode(job)
    smoothing = Smoothing(whole_take=False)
    assert b"whole_take" in codec.encode(replace(job.settings, smoothing=smoothing))
    assert b"whole_take" not in codec.encode(replace(job.settings, smoothing=Smoothing()))


def test_a_journal_is_read_and_resumed(stored):
    job = journal.read_job(stored / "run.job")
    plan, *done = journal.JournalReader(stored / "run.journal")
    assert isinstance(plan, Plan) and all(isinstance(each, FrameResult) for each in done)
    assert (job.settings.seed, [each.frame for each in done]) == (4, [1, 2])
    poses = [result.actors["Figure"].pose for result in (*done, *track(job, done))]
    found = np.array([BODY.skeleton.joints(pose) for pose in poses])
    assert np.linalg.norm(found - JOINTS, axis=-1).mean() < 0.015


def test_a_scene_keeps_its_capture_and_tracks_on(stored):
    def joints(frame):
        scene.frame_set(frame)
        return np.array([actor.armature.pose.bones[name].head for name in BODY.skeleton.names])

    bpy.ops.wm.open_mainfile(filepath=str(stored / "scene.blend"))
    scene = bpy.context.scene
    (actor,) = scene.rigtrace.actors
    assert (scene.rigtrace.seed, len(scene.rigtrace.views)) == (4, 3)
    assert [(pin.frame, pin.camera.name) for pin in actor.pins] == [(3, "cam02")]
    assert corrections.corrected_frames(scene, actor) == [3]
    assert review.quality(scene, actor).frames.tolist() == [1, 2, 3, 4]
    assert len(review.contours(scene, scene.rigtrace.views[0], 2)[0]) > 20
    assert len(actor.armature.children[0].data.shape_keys.key_blocks) == 5
    corrected = joints(3)
    bpy.ops.rigtrace.track(direction="FORWARD")
    assert np.array_equal(joints(3), corrected)
    assert np.linalg.norm([joints(f) - JOINTS[f - 1] for f in range(1, 6)], axis=-1).mean() < 0.015
