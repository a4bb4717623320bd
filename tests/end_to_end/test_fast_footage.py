"""Footage at 240 frames a second is tracked in every fourth frame, and keyed in all."""

from dataclasses import replace

import bpy
import numpy as np
import pytest

from rigtrace.addon.capture import review
from rigtrace.addon.rigs import create_rig
from rigtrace.core.job.job import Hold, Settings, Smoothing
from rigtrace.core.tracking.finishing.skipped_frames import without_skipped_frames
from support import stage, synthetic
from support.records import small_job

FRAMES = range(1, 44)


def test_every_frame_is_keyed_shaped_and_can_be_corrected(add_on, tmp_path):
    cameras = synthetic.camera_ring(3)
    take = synthetic.mannequin_take(tmp_path / "take", len(FRAMES), cameras, fps=240, period=200)
    create_rig("Zoë", take.body)
    bpy.ops.rigtrace.load_take(directory=str(take.folder))
    bpy.ops.rigtrace.track()
    scene = bpy.context.scene
    assert stage.keyed_frames() == list(FRAMES) and len(stage.shapes()) == len(FRAMES)
    assert review.quality(scene, stage.actor()).frames.tolist() == list(FRAMES)
    assert max(stage.error(take, [frame]) for frame in FRAMES) < stage.CLOSE
    before = stage.keys()
    stage.turn(stage.ARM, 20, 10, key=False)
    bpy.ops.rigtrace.keep_pose()
    assert {16, 17, 18, 19, 21, 22, 23} <= stage.changed(before)[1]


@pytest.fixture
def job():
    return replace(small_job(FRAMES, settings=Settings(smoothing=Smoothing())), fps=240.0)


@pytest.mark.parametrize(("fps", "stride"), [(60, 1), (75, 1), (100, 2), (119.88, 2), (240, 4)])
def test_about_sixty_frames_a_second_are_tracked(job, fps, stride):
    assert replace(job, fps=fps).tracked_frames == tuple(FRAMES[::stride])


def test_a_draft_tracks_about_thirty(job):
    draft = replace(job, fps=60.0, settings=replace(job.settings, quality="draft"))
    assert draft.tracked_frames == tuple(FRAMES[::2])


def test_each_actor_starts_on_a_tracked_frame(job):
    actors = tuple(replace(job.actors[0], start_frame=frame) for frame in (11, 20))
    thinned = without_skipped_frames(replace(job, actors=actors))
    assert thinned.frames == tuple(FRAMES[2::4])
    assert [each.start_frame for each in thinned.actors] == [11, 19]


def test_a_correction_or_the_best_quality_has_every_frame_tracked(job):
    (actor,) = job.actors
    held = replace(actor, holds={2: Hold(np.ones(len(actor.body.skeleton), bool), actor.start)})
    best = replace(job.settings, quality="best")
    for each in (replace(job, actors=(held,)), replace(job, settings=best)):
        assert each.tracked_frames == job.frames
