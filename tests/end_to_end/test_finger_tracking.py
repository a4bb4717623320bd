"""Tracking, reviewing and correcting fingers in Blender, from keypoints."""

import json

import bpy
import numpy as np
import pytest

from rigtrace.addon.capture import review
from rigtrace.addon.rigs import create_rig
from rigtrace.addon.runs import run_journals
from rigtrace.core.job.journal import JournalReader, read_job
from rigtrace.core.outputs.report import report
from support import hands, stage

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("add_on")]

POSE, COUNT, HIDDEN = hands.sign(hands.POINTING, roll=0.7), 44, range(26, 44)
INDEX, MIDDLE, JOINT = (f"mixamorig:LeftHandIndex{joint}" for joint in (1, 2, 3))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    def hide(_view, row, seen):
        seen[1, 5:9] *= row not in HIDDEN
        return seen

    folder = tmp_path_factory.mktemp("fingers")
    hands.write_keypoints(folder, [POSE] * COUNT, hide)
    return folder


def load(folder, setting="ON"):
    create_rig("Zoë", hands.human())
    bpy.ops.rigtrace.load_take(directory=str(folder))
    bpy.context.scene.rigtrace.hands = setting


@pytest.fixture
def pointing(add_on, folder, _made={}):  # noqa: B006
    """Tracked once, and opened afresh for each test with the setting back on automatic."""
    if not _made:
        load(folder)
        bpy.ops.rigtrace.track()
        (journal,) = run_journals._root().rglob("*track.journal")
        _made["report"] = report(JournalReader(journal), read_job(journal.with_suffix(".job")))
        bpy.context.scene.rigtrace.hands = "AUTO"
        bpy.ops.wm.save_as_mainfile(filepath=str(folder / "tracked.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(folder / "tracked.blend"))
    return _made["report"]


def head(name, frame):
    bpy.context.scene.frame_set(frame)
    return np.array(stage.armature().matrix_world @ stage.armature().pose.bones[name].head)


def error(frame):
    """Metres, of the left hand's worst last joint, from its wrist."""
    names = [f"mixamorig:LeftHand{finger}3" for finger in hands.FINGERS]
    found, true = np.array([head(name, frame) for name in names]), hands.points(POSE)[0]
    return np.linalg.norm(found - head(stage.HAND, frame) - true[3::4] + true[0], axis=1).max()


def test_fingers_are_keyed_and_their_doubt_is_not_the_frames(pointing):
    scene = bpy.context.scene
    assert max(error(frame) for frame in (1, 20, COUNT)) < 0.015
    doubted = [name for name, _ in review.quality(scene, stage.actor()).in_doubt(40)]
    assert sorted(doubted) == [f"mixamorig:RightHandIndex{joint}" for joint in (1, 2, 3)]
    assert not review.doubtful_frames(scene, [stage.actor()])
    assert sorted(pointing["frames"][39]["actors"]["Zoë"]["doubtful_fingers"]) == sorted(doubted)
    assert not json.loads(json.dumps(pointing))["summary"]["doubtful_frames"]


def test_the_artists_own_rig_keeps_its_fingers_by_default(folder):
    load(folder, "AUTO")
    bpy.ops.rigtrace.track(frame_end=3)
    assert stage.keys() and not any("Index" in str(curve) for curve in list(stage.keys()))


@pytest.mark.parametrize("option", ["smooth", "whole_take"])
def test_fingers_are_tracked_without_smoothing_or_the_whole_take(folder, option):
    load(folder)
    setattr(bpy.context.scene.rigtrace.curves, option, False)
    bpy.ops.rigtrace.track(frame_end=6)
    assert error(4) < 0.02


@pytest.mark.parametrize("then", ["solve_nearby", "smooth", "track"])
def test_a_corrected_finger_stays_and_its_neighbours_follow(pointing, then):
    before = head(MIDDLE, 13)
    stage.turn(INDEX, 12, 50)
    corrected = head(MIDDLE, 12)
    getattr(bpy.ops.rigtrace, then)()
    assert np.linalg.norm(head(MIDDLE, 12) - corrected) < 1e-4
    assert np.linalg.norm(head(MIDDLE, 13) - corrected) < 0.6 * np.linalg.norm(before - corrected)
    assert max(error(1), error(24)) < 0.015


@pytest.mark.parametrize("then", ["refit", "solve_nearby"])
def test_a_pinned_finger_bends_without_dragging_the_arm(pointing, then):
    bent = hands.sign([1.0, 0.7, 1.3, 1.3, 1.3], roll=0.7)
    elbow = head(stage.FOREARM, 12)
    target = head(JOINT, 12) + (hands.points(bent) - hands.points(POSE))[0, 7]
    for camera in hands.CAMERAS[:2]:
        bpy.ops.rigtrace.pin(bone=JOINT, camera=camera.name, pixel=camera.project(target))
    getattr(bpy.ops.rigtrace, then)()
    assert np.linalg.norm(head(JOINT, 12) - target) < 0.002
    assert np.linalg.norm(head(stage.FOREARM, 12) - elbow) < 0.015
    assert error(28) < 0.015


def test_tracking_again_with_fingers_off_leaves_their_keys(pointing):
    def finger_keys():
        return {curve: keys for curve, keys in stage.keys().items() if "Index" in str(curve)}

    before = finger_keys()
    bpy.context.scene.rigtrace.hands = "OFF"
    bpy.ops.rigtrace.track(frame_end=6)
    assert before and finger_keys() == before
    assert 40 not in review.doubtful_frames(bpy.context.scene, [stage.actor()])
