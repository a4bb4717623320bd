"""The operators, on a made-up capture that is written as a run writes one."""

import bpy
import numpy as np
import pytest

from rigtrace.addon import job_builder
from rigtrace.addon.actors import actor_list, corrections
from rigtrace.addon.results import postprocessing
from rigtrace.addon.results.result_writer import ResultWriter
from rigtrace.addon.rigs import create_rig
from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.job.job import Job
from rigtrace.core.job.records import ActorPlan, ActorResult, Finished, FrameResult, Plan
from support import scenes, stage, synthetic

FRAMES = range(1, 51)
ARM = "mixamorig:LeftArm"


def track(frames, seed=0, noise=0.004):
    scene, random = bpy.context.scene, np.random.default_rng(seed)
    (subject,) = job_builder.read_selections(scene, [scene.rigtrace.actors[0].key], False)
    job_builder.hold_corrections(scene, subject)
    body = subject.rig.body
    true, count = synthetic.motion(body, 50, 70), len(body.vertices)
    solved, calm = BodyModel(body, true[0]).articulation, np.zeros(len(body.skeleton))
    masks = solved.mask(solved.rotated), solved.mask(solved.moved)
    records = [
        Plan("studio", {"Zoë": ActorPlan(*masks, np.arange(count)[:, None], np.ones((count, 1)))})
    ]
    for frame in frames:
        pose = solved.advance(true[frame - 1], random.normal(0, noise, len(solved)))
        offsets = 0.01 * np.sin(9 * body.vertices + frame / 6) + random.normal(0, 5e-4, (count, 3))
        records.append(FrameResult(frame, {"Zoë": ActorResult(pose, offsets, 1, calm, calm)}, {}))
    ResultWriter(Job((), (), tuple(frames), 30.0), [subject])(scene, [*records, Finished()])
    corrections.snapshot_keys(scene, scene.rigtrace.actors[0])


def played():
    return np.array([scenes.shown_at(frame) for frame in FRAMES])


def apart(a, b):
    return np.linalg.norm(a - b, axis=-1).max(-1)


def jitter(points):
    return np.linalg.norm(np.diff(points, 3, axis=0), axis=-1).mean()


def corrected():
    return corrections.corrected_frames(bpy.context.scene, bpy.context.scene.rigtrace.actors[0])


@pytest.fixture
def settings(add_on):
    create_rig("Zoë", synthetic.mannequin(around=4))
    actor_list.adopt_armatures(bpy.context.scene)
    return bpy.context.scene.rigtrace.curves


@pytest.mark.slow
def test_smoothing_is_redone_and_undone_after_reopening(settings, tmp_path):
    track(FRAMES)
    stage.turn(ARM, 20, 25)
    raw, hand_made = played(), stage.keys()
    assert not bpy.ops.rigtrace.unsmooth.poll()
    bpy.ops.rigtrace.smooth()
    once = played()
    assert jitter(once) < 0.3 * jitter(raw) and corrected() == [20]
    assert all(stage.keys()[k][0] == v[0] for k, v in hand_made.items() if k[::2] == (ARM, 20))
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.rigtrace.smooth()
    assert apart(played(), once).max() < 2e-5
    track(range(41, 51), seed=1)
    raw[38:] = played()[38:]
    bpy.ops.rigtrace.unsmooth()
    assert np.delete(apart(played(), raw), [38, 39]).max() < 2e-5 and corrected() == [20]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["QUATERNION", "ZXY", "AXIS_ANGLE"])
def test_keys_are_reduced_within_the_tolerance(settings, mode):
    for bone in stage.armature().pose.bones:
        bone.rotation_mode = mode
    settings.strength, settings.hold_feet, settings.key_tolerance = 0, False, 3
    track(FRAMES, noise=1e-4)
    corrections.mark(bpy.context.scene, bpy.context.scene.rigtrace.actors[0], 20, {ARM})
    dense, count = played(), len(stage.keys())
    bpy.ops.rigtrace.smooth()
    thin = played()
    assert len(stage.keys()) < 0.35 * count and corrected() == [20]
    assert 0.0005 < apart(thin, dense).max() <= 0.003
    track(range(30, 33), noise=0.05)
    assert np.flatnonzero(apart(played(), thin) > 1e-5).tolist() == [29, 30, 31]
    dense[29:32] = played()[29:32]
    bpy.ops.rigtrace.unsmooth()
    assert apart(played(), dense).max() < 1e-4 and len(stage.keys()) == count


def test_long_takes_are_compact_unless_told_otherwise(settings, monkeypatch):
    monkeypatch.setattr(postprocessing, "_LONG", 30)
    settings.shapes = "FRAMES"
    track(FRAMES)
    exact = played()
    assert len(stage.shapes()) == 50
    settings.shapes = "AUTO"
    track(FRAMES)
    assert len(stage.shapes()) <= 3
    assert np.sqrt(((played() - exact) ** 2).sum(-1).mean(-1)).max() < 0.002


def test_an_existing_capture_is_compacted(settings):
    track(FRAMES)
    exact = played()
    bpy.ops.rigtrace.compact_shapes()
    assert len(stage.shapes()) <= 3
    assert np.sqrt(((played() - exact) ** 2).sum(-1).mean(-1)).max() < 0.002


@pytest.mark.slow
@pytest.mark.parametrize("strengths", [(0, 4), (4, 0)])
def test_compacting_keeps_the_steadying_whatever_the_settings_are_now(settings, strengths):
    settings.strength, settings.shape_tolerance = strengths[0], 0.01
    track(range(1, 13))
    bpy.ops.rigtrace.smooth()
    before, settings.strength = played(), strengths[1]
    bpy.ops.rigtrace.compact_shapes()
    assert apart(played(), before).max() < 1e-4


@pytest.mark.slow
def test_a_new_capture_inherits_nothing_from_the_last(settings):
    settings.key_tolerance = 3
    track(FRAMES)
    bpy.ops.rigtrace.smooth()
    stage.armature().animation_data.action = None
    for frames in ([1, 2], [40, 41], [20]):
        track(frames)
    assert stage.keyed_frames() == [1, 2, 20, 40, 41]
    assert not bpy.ops.rigtrace.unsmooth.poll()
    bpy.ops.rigtrace.remove_actor()
    assert not bpy.context.scene.rigtrace.store.keys()
