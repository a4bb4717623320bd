"""The solve against the true motion, on made-up observations from two cameras."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body import landmarks
from rigtrace.core.body.default_body import default_body
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.geometry import rotations
from rigtrace.core.job.job import Hold, Pin
from rigtrace.core.trajectory import whole_take
from rigtrace.core.trajectory.point_rows import ROTATION, TIME_OFFSET
from support import synthetic
from support.made_up import CAMERAS, MadeUpTake, at_rest, joints, waving
from support.tracking import bone

LEFT_ARM = [f"left_{part}" for part in ("elbow", "wrist", "little_finger", "index_finger", "thumb")]
LEGS = [landmarks.NAMES[index] for index in landmarks.LEGS]


@pytest.fixture
def take(body, body_model):
    return MadeUpTake(body_model, waving(body, 30))


@pytest.fixture
def short_windows(monkeypatch):
    def use():
        options = replace(whole_take._OPTIONS, window=28, margin=8, sample_windows=3)
        monkeypatch.setattr(whole_take, "_OPTIONS", options)

    return use


def test_a_noisy_track_comes_nearer_to_the_truth_and_a_second_solve_is_identical(take):
    solution = take.solve()
    assert solution.errors.mean() < min(0.012, take.errors(take.tracked).mean() / 3)
    assert np.array_equal(take.solve().joints, solution.joints)


def test_a_hidden_limb_that_the_tracker_folded_is_bridged_and_doubted(body, body_model):
    take, hidden = MadeUpTake(body_model, waving(body, 44, period=80)), slice(14, 30)
    take.hide(hidden, *LEFT_ARM)
    take.mistrack(hidden, LeftArm=(0, -1.2, -0.8), LeftForeArm=(-1.2, 0, -1.2))
    solution, hand = take.solve(), bone(body, "LeftHand")
    assert solution.errors[hidden, hand].max() < take.errors(take.tracked)[hidden, hand].min() / 3
    left, right = solution.doubt[:, [bone(body, "LeftForeArm"), bone(body, "RightForeArm")]].T
    assert left[19:25].min() > 1.5 * max(right[4:-4].max(), left[4:10].max(), left[34:-4].max())
    assert solution.errors[:, bone(body, "RightHand")].mean() < 0.02


def test_legs_that_are_never_seen_stand(body, take):
    take.hide(slice(None), *LEGS)
    folded = {"UpLeg": (-1.3, 0, 0), "Leg": (2.2, 0, 0)}
    take.mistrack(slice(None), **{s + n: v for s in ("Left", "Right") for n, v in folded.items()})
    solution, feet = take.solve(), [bone(body, "LeftFoot"), bone(body, "RightFoot")]
    assert take.errors(take.tracked)[:, feet].min() > 0.4
    assert np.abs(solution.joints - take.true_joints)[:, feet, 2].max() < 0.08
    assert solution.errors[:, feet].max() < 0.25
    shin, forearm = solution.doubt[:, [bone(body, "LeftLeg"), bone(body, "LeftForeArm")]].T
    assert shin.mean() > 2 * forearm.mean()


@pytest.mark.parametrize("late", [0.5, -0.5])
def test_a_cameras_time_offset_is_recovered(body, body_model, late):
    halves = synthetic.motion(body, 62, period=40)
    take = MadeUpTake(body_model, halves[1:-1:2], noise=0.002)
    take.points[1] += take.landmarks(halves[2::2] if late > 0 else halves[:-2:2])
    take.points[1] -= take.landmarks(take.truth)
    offsets = take.solve().take.sensors.values[:2, TIME_OFFSET]
    assert abs(offsets[0]) < 1e-3
    assert 0.4 < offsets[1] / late < 1.3


def test_a_cameras_small_rotation_is_recovered(take):
    """Two cameras can tell only how far they disagree, so the tilt is shared between them."""
    rights = np.array([camera.camera_from_world[0, :3] for camera in CAMERAS])
    turn = rotations.to_matrix(rotations.from_vector(0.012 * rights[1]))
    take.points[1] = (take.points[1] - CAMERAS[1].position) @ turn.T + CAMERAS[1].position
    solution = take.solve()
    tilts = (solution.take.sensors.values[:2, ROTATION] * rights).sum(1)
    assert tilts[1] - tilts[0] == pytest.approx(0.012, rel=0.35)
    errors = solution.joints - take.true_joints
    assert np.linalg.norm(errors - errors.mean((0, 1)), axis=2).mean() < 0.012


def test_noise_and_a_turned_camera_do_not_shrink_the_actor(human, human_model, average_shape):
    take = MadeUpTake(human_model, waving(human, 16), noise=0.02)
    turn = rotations.to_matrix(rotations.from_vector(np.array([0.008, 0.004, 0])))
    take.points[1] = (take.points[1] - CAMERAS[1].position) @ turn.T + CAMERAS[1].position
    shape = take.solve(shape=average_shape).take.models[0].reshaped_body()[1]
    assert shape["height"] == pytest.approx(average_shape["height"], rel=0.015)


@pytest.mark.parametrize("group", [(*landmarks.HIPS, *landmarks.LEGS), range(landmarks.COUNT)])
def test_left_and_right_exchanged_in_one_view_are_put_back(body, body_model, group):
    take, group = MadeUpTake(body_model, synthetic.motion(body, 30)), list(group)
    straight = take.solve()
    take.points[1, 8:20, group] = take.points[1, 8:20, landmarks.MIRROR[group]]
    solution = take.solve()
    assert np.abs(solution.joints - straight.joints).max() < 0.005
    assert solution.doubt.max() < 1.2 * straight.doubt.max()


@pytest.mark.parametrize("windows", ["one", "several"])
def test_holds_are_bit_exact_and_pins_are_met(body, take, short_windows, windows):
    if windows == "several":
        short_windows()
    arm = body.skeleton.ancestry[bone(body, "LeftArm")]
    holds = {f: Hold(arm, take.truth[f + 2]) for f in (1, 15, 16, 17)}
    holds[25] = Hold(np.ones_like(arm), take.tracked[0])
    hand = bone(body, "RightHand")
    pins = [
        Pin(f, hand, c.name, tuple(c.project(take.true_joints[f - 1, hand] + (0.03, 0, 0.05))))
        for f, c in ((8, CAMERAS[0]), (8, CAMERAS[1]), (16, CAMERAS[1]), (30, CAMERAS[0]))
    ]
    elsewhere = Pin(99, hand, "cam01", (0, 0)), Pin(3, hand, "unused", (0, 0))
    solution = take.solve(holds=holds, pins=(*pins, *elsewhere))
    for frame, hold in holds.items():
        for found, held in zip(solution.poses[frame - 1].arrays, hold.pose.arrays):
            assert np.array_equal(found[hold.bones], held[hold.bones])
        assert not solution.doubt[frame - 1, hold.bones].any()
    for pin in pins:
        (camera,) = (each for each in CAMERAS if each.name == pin.view)
        pixel = camera.project(solution.joints[pin.frame - 1, hand])
        assert pixel == pytest.approx(pin.pixel, abs=0.2)  # a pixel is 7 mm


@pytest.mark.slow
def test_several_windows_leave_no_seam_and_agree_with_one(body, body_model, short_windows):
    def jolts(solution):
        return np.linalg.norm(np.diff(solution.joints - take.true_joints, 2, axis=0), axis=2)

    take = MadeUpTake(body_model, waving(body, 56))
    one = take.solve()
    short_windows()
    several = take.solve()
    assert len(one.progress) == 1 and len(several.progress) > 2
    assert several.progress == sorted(set(several.progress)) and several.progress[-1] == 1
    assert np.linalg.norm(several.joints - one.joints, axis=2).max() < 0.01
    assert jolts(several).mean(1).max() < 1.5 * jolts(one).mean(1).max()
    solved = take.model.articulation.rotated
    assert several.doubt[:, solved].min() > 0
    assert several.doubt[:, solved].mean(1) == pytest.approx(one.doubt[:, solved].mean(1), rel=0.5)


def test_the_wrong_proportions_of_a_default_body_are_corrected(human, human_model, average_shape):
    def lengths(body):
        names = ("LeftArm", "LeftForeArm", "LeftHand", "LeftUpLeg", "LeftLeg", "LeftFoot")
        heads = body.skeleton.rest[[bone(body, name) for name in names], :3, 3].reshape(2, 3, 3)
        return np.linalg.norm(np.diff(heads, axis=1), axis=2).sum(1)

    arms = {"upper_arm_length": 0.08, "forearm_length": 0.08}
    actual = default_body({"height": 1.82, "thigh_length": 0.05, "shin_length": 0.05} | arms)
    take = MadeUpTake(at_rest(actual), waving(actual, 20, period=25))
    take.model = human_model
    solution = take.solve(shape=average_shape)
    found, shape = solution.take.models[0].reshaped_body()
    assert (abs(lengths(found) - lengths(actual)) < abs(lengths(human) - lengths(actual)) / 2).all()
    assert shape["height"] == pytest.approx(1.82, abs=0.04)
    assert solution.errors.mean() < take.errors(take.truth).mean() / 2


@pytest.mark.parametrize("frames", [1, 2, 3])
def test_the_shortest_takes_are_solved(body, body_model, frames):
    take = MadeUpTake(body_model, waving(body, frames), tracker_noise=0.06)
    solution = take.solve()
    assert solution.errors.mean() < take.errors(take.tracked).mean() / 2
    assert np.isfinite(solution.doubt).all() and solution.doubt.any()


@pytest.mark.parametrize("frames", [1, 20])
def test_a_rig_that_is_not_a_humanoid_is_solved_from_its_tracked_poses(body, frames):
    parents = body.skeleton.parents.copy()
    parents[[bone(body, "LeftShoulder"), bone(body, "RightUpLeg")]] = 0, bone(body, "Head")
    names = tuple(f"part{index}" for index in range(len(parents)))
    creature = replace(body, skeleton=replace(body.skeleton, names=names, parents=parents))
    model = at_rest(creature)
    assert model.roles is None
    take = MadeUpTake(model, [Pose.rest(len(parents))] * frames, tracker_noise=0.005)
    take.unobserved = range(frames)
    solution = take.solve()
    assert solution.errors.mean() < take.errors(take.tracked).mean() * (1.2 if frames == 1 else 0.8)
    assert np.isfinite(solution.doubt).all()


@pytest.mark.parametrize("rows", [range(30), range(12)], ids=["all", "some"])
def test_frames_without_observations_keep_their_tracked_pose(body, body_model, rows):
    take = MadeUpTake(body_model, waving(body, 30), tracker_noise=0.002)
    take.unobserved = rows
    take.points[:, rows] = np.nan
    solution = take.solve()
    assert np.abs(solution.joints - joints(body, take.tracked))[rows].max() < 0.02
    assert solution.errors.mean() < 0.01
    assert np.isfinite(solution.doubt).all()


def test_a_take_that_was_tracked_backward_has_the_same_solution(take):
    job, models, tracked = take.inputs()
    backward = whole_take.WholeTake(
        replace(job, frames=job.frames[::-1]), models, dict(reversed(tracked.items()))
    )
    list(backward.solve())
    assert backward.motions[0].frames.tolist() == list(job.frames)
    assert np.array_equal(backward.motions[0].rotations, take.solve().take.motions[0].rotations)
