from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.skeleton import Pose
from rigtrace.core.evidence.network.hand_network import HandDetection
from rigtrace.core.geometry import rotations
from rigtrace.core.hands import hand_motion, hand_observer
from rigtrace.core.job.job import Hold, Pin
from rigtrace.core.job.records import DOUBTFUL, LOST, ActorResult, Notice, Progress, TrackedFingers
from support import hands, made_up
from support.hands import POINTING, bone, sign, tip_errors

CLOSE = 0.012  # metres, of a fingertip


@pytest.fixture(scope="module")
def pointing(tmp_path_factory):
    poses = [sign(POINTING, roll=0.7)] * 40
    return hands.write_keypoints(tmp_path_factory.mktemp("pointing"), poses), poses


@pytest.mark.parametrize("whole_body", [False, True])
def test_changing_signs_and_the_roll_are_followed(tmp_path, whole_body):
    shares = np.clip(np.arange(-8, 16) / 8, 0, 1)
    poses = [sign(share * np.array(POINTING), roll=share) for share in shares]
    views = hands.write_keypoints(tmp_path, poses, whole_body=whole_body)
    motion, _, records = hands.track(views, len(poses))
    errors = tip_errors(motion, poses)
    assert np.median(errors) < CLOSE and errors.max() < 2.5 * CLOSE
    assert motion.doubt.max() < DOUBTFUL
    assert [each.bones.sum() for each in records if isinstance(each, TrackedFingers)] == [30]
    fractions = [each.fraction for each in records if isinstance(each, Progress)]
    assert fractions == sorted(fractions) and 0.9 < fractions[-1] <= 1


def test_windows_join_and_a_run_repeats(pointing, monkeypatch):
    views, poses = pointing
    whole = hands.track(views, 40)[0]
    assert np.array_equal(hands.track(views, 40)[0].rotations, whole.rotations)
    monkeypatch.setattr(hand_motion, "_OPTIONS", hand_motion.HandMotionOptions(18, 8))
    cut = hands.track(views, 40)[0]
    assert tip_errors(cut, [whole.pose(row) for row in range(len(poses))]).max() < 0.003


@pytest.mark.parametrize(
    "missing", [r"Hand\w+3", r"Hand\w+[23]", "Ring|Pinky", "Middle|Ring|Pinky|Thumb1"]
)
def test_a_rig_with_fewer_bones_points_too(pointing, missing):
    views, poses = pointing
    body = hands.without(hands.human(), missing)
    motion = hands.track(views, 8, body)[0]
    found, true = (
        b.skeleton.posed(p) for b, p in ((body, motion.pose(4)), (hands.human(), poses[4]))
    )
    for name, degrees in (("LeftHand", 13), ("RightHand", 13), ("LeftHandIndex1", 20)):
        turn = found[bone(name, body), :3, :3].T @ true[bone(name), :3, :3]
        assert np.linalg.norm(rotations.to_vector(rotations.from_matrix(turn))) < np.radians(
            degrees
        )
    if "Middle" not in missing:
        assert (
            np.linalg.norm(rotations.to_vector(motion.rotations[4, bone("LeftHandMiddle1", body)]))
            > 0.8
        )


def test_a_hidden_hand_eases_to_a_relaxed_pose_in_doubt_and_ignores_a_stray_detection(tmp_path):
    def hide(_view, row, seen):
        seen[0] *= not 15 <= row < 75 or row == 44
        return seen

    poses = [sign([1.3] * 5)] * 90
    motion = hands.track(hands.write_keypoints(tmp_path, poses, hide), 90)[0]
    errors, doubt = tip_errors(motion, poses), motion.doubt[:, bone("LeftHandIndex2")]
    assert errors[:10].max() < CLOSE and errors[80:].max() < CLOSE and errors[:, 1].max() < CLOSE
    assert errors[35:55, 0].min() > 0.05
    assert (doubt[22:68] >= DOUBTFUL).all() and doubt[:10].max() < DOUBTFUL and doubt.max() < LOST
    assert motion.doubt[:, [bone("RightHandIndex2"), bone("LeftHand")]].max() < DOUBTFUL
    tips = np.array([hands.points(motion.pose(row))[0, 8] for row in range(90)])
    steps = np.linalg.norm(np.diff(tips, axis=0), axis=1)
    assert steps.max() < 0.015 and steps[38:50].max() < 0.002


def test_hands_that_meet_keep_their_own_signs_though_a_view_exchanges_them(tmp_path):
    rest = Pose.rest(len(hands.human().skeleton))
    arms = made_up.turned_in_world(hands.human(), rest, LeftArm=(0, 0, -1.3), RightArm=(0, 0, 1.3))
    fingers = hands.human().skeleton.ancestry[bone("LeftHand")]
    pose = arms.with_bones(fingers, sign([1.3] * 5))
    assert np.linalg.norm(np.subtract(*hands.points(pose)[:, 9])) < 0.12

    def confuse(view, _row, seen):
        return (seen[::-1], seen[[0, 0]], seen)[view]

    motion = hands.track(hands.write_keypoints(tmp_path, [pose] * 12, confuse), 12, start=arms)[0]
    assert tip_errors(motion, [pose] * 12).max() < 2 * CLOSE


def test_of_two_hands_in_one_place_the_detectors_side_decides():
    pixels, camera = np.zeros((21, 2)), hands.CAMERAS[0]
    both = {
        k: hand_observer._Projection(camera, pixels, 50, np.zeros(3), bool(k), 0) for k in (0, 1)
    }
    right = HandDetection(pixels + 5, np.ones(21), rightness=0.9)
    ((side, assigned),) = hand_observer._assign([right, right], both).items()
    assert side == 1 and 0.5 < assigned.confidences.max() < 0.9
    assert hand_observer._assign([replace(right, pixels=pixels + 100)], both) == {}


def test_fingers_do_not_bend_backward_whatever_is_detected(tmp_path):
    backward, joint = sign([0, -0.7, 0, 0, 0]), bone("LeftHandIndex2")
    motion = hands.track(hands.write_keypoints(tmp_path, [backward] * 6), 6)[0]
    axis = rotations.to_vector(backward.rotations[joint]) / 0.7
    assert (rotations.to_vector(motion.rotations[:, joint]) @ axis).max() < 0.35


def test_held_bones_stay_and_their_neighbours_ease_into_them(pointing):
    views, poses = pointing
    corrected = sign([1.0, 1.0, 1.3, 1.3, 1.3], roll=0.7)
    held = hands.human().skeleton.ancestry[:, bone("LeftHandIndex3")]
    motion = hands.track(views, 40, holds={20: Hold(held, corrected)})[0]
    assert np.array_equal(motion.rotations[19, held], corrected.rotations[held])
    errors = tip_errors(motion, poses)[:, 0]
    assert errors[19] > errors[18] > 2 * CLOSE and errors[:10].max() < CLOSE


def test_a_pin_on_a_finger_is_met(pointing):
    views, _ = pointing
    joint, bent = bone("LeftHandIndex3"), sign([1.0, 0.7, 1.3, 1.3, 1.3], roll=0.7)
    target = hands.human().skeleton.joints(bent)[joint]
    pins = tuple(
        Pin(6, joint, each.name, tuple(each.project(target))) for each in hands.CAMERAS[:2]
    )
    motion = hands.track(views, 16, pins=pins)[0]
    misses = [np.linalg.norm(hands.points(motion.pose(row))[0, 7] - target) for row in (5, 15)]
    assert misses[0] < 0.001 and misses[1] > 0.02


def test_the_wrist_follows_the_hand_and_the_hands_length_is_measured(tmp_path):
    def enlarge(_view, _row, seen):
        seen[..., :2] += 0.15 * (seen[..., :2] - seen[:, :1, :2])
        return seen

    pose = sign([0.3] * 5)
    start = made_up.turned_in_world(hands.human(), pose, LeftArm=(0, 0.05, 0))
    views = hands.write_keypoints(tmp_path, [pose] * 32, enlarge)
    motion, tracker, _ = hands.track(views, 32, start=start)
    before, after = (
        np.linalg.norm((hands.points(p) - hands.points(pose))[0, 0])
        for p in (start, motion.pose(9))
    )
    assert after < 0.4 * before
    assert 1.12 < tracker.scales["A"] < 1.25


@pytest.mark.parametrize(
    ("setting", "fields", "zoom", "tracked"),
    [
        ("auto", {"auto_fingers": True}, 1.0, True),
        ("auto", {"auto_fingers": True}, 0.3, False),
        ("auto", {}, 1.0, False),
        ("auto", {"keyed_fingers": True}, 0.3, True),
        ("on", {}, 0.3, True),
        ("off", {"auto_fingers": True, "keyed_fingers": True}, 1.0, False),
    ],
)
def test_the_setting_the_rig_and_the_size_decide(pointing, setting, fields, zoom, tracked):
    cameras = [replace(each, focal=tuple(np.multiply(each.focal, zoom))) for each in hands.CAMERAS]
    views = tuple(replace(view, camera=camera) for view, camera in zip(pointing[0], cameras))
    motion, _, records = hands.track(views, 2, hands=setting, **fields)
    assert bool(records) == tracked == bool(motion.rotations[..., 1:].any())


def test_the_user_is_told_why_fingers_are_not_tracked(pointing):
    bare = tuple(replace(view, keypoints=None) for view in pointing[0])
    for views, body, text in (
        (pointing[0], hands.without(hands.human(), r"Hand\w+"), "no finger bones"),
        (bare, None, "need video"),
    ):
        (notice,) = hands.track(views, 2, body)[2]
        assert isinstance(notice, Notice) and text in notice.text


def test_the_captured_surface_leaves_tracked_hands_alone(pointing):
    motion, tracker, _ = hands.track(pointing[0], 1)
    skin = hands.model_of(hands.human()).proxy.skin
    result = ActorResult(motion.pose(0), np.ones_like(skin.rest), 0.0, motion.doubt[0], np.zeros(0))
    offsets = tracker.without_hand_offsets("A", result).offsets
    assert np.allclose(offsets[skin.bones[:, 0] == bone("LeftHandMiddle3")], 0, atol=1e-6)
    assert offsets.min() < 0.01 and np.allclose(offsets[skin.bones[:, 0] == bone("Head")], 1)
