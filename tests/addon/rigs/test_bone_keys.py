from dataclasses import replace

import bpy
import numpy as np
import pytest

from rigtrace.addon import compat
from rigtrace.addon.rigs import read_rig
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.errors import RigtraceError
from rigtrace.core.geometry import rotations
from support import scenes
from support.scenes import ARM, HIPS, TENTH_OF_A_MM

MODES = ["QUATERNION", "AXIS_ANGLE", "XYZ", "XZY", "YXZ", "YZX", "ZXY", "ZYX"]
FRAMES = range(1, 61)
ORDERS = {
    "bulk": [FRAMES],
    "forward": [[frame] for frame in FRAMES],
    "backward": [[frame] for frame in reversed(FRAMES)],
    "ends first": [FRAMES[:10], FRAMES[50:], *([frame] for frame in FRAMES[10:50])],
    "ends first, backward": [FRAMES[:10], FRAMES[50:], *([f] for f in FRAMES[49:9:-1])],
    "interleaved": [FRAMES[::20], FRAMES[1::2], FRAMES[::2]],
}


def only(rig, name):
    return np.array([each == name for each in rig.body.skeleton.names])


def tumbling(rig, frame):
    """Over two whole turns in FRAMES, with the quaternion's sign changing at random."""
    pose = Pose.rest(len(rig.body.skeleton))
    turn = rotations.from_vector(np.array([0.8, 0.36, 0.48]) * 0.23 * frame)
    pose.rotations[only(rig, ARM)] = turn * np.random.default_rng(frame).choice([-1, 1])
    return pose


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("mode", MODES)
def test_no_flips_in_any_mode_or_order(armature, mode, order):
    armature.pose.bones[ARM].rotation_mode = mode
    rig = read_rig(armature)
    arm = only(rig, ARM)
    for frames in ORDERS[order]:
        rig.write_keys({frame: tumbling(rig, frame) for frame in frames}, arm, arm & False)
    channels = np.array([list(keys.values()) for keys in scenes.keys_of(armature).values()])
    assert channels.shape == (3 if len(mode) == 3 else 4, len(FRAMES))
    assert np.abs(np.diff(channels)).max() < (0.15 if mode == "QUATERNION" else 1.5)
    for frame, pose in rig.keyed_poses(FRAMES).items():
        error = rotations.between(pose.rotations, tumbling(rig, frame).rotations)
        assert np.abs(error).max() < 1e-4


@pytest.mark.parametrize("redone", [range(10, 12), range(10, 25)])
def test_only_the_given_frames_and_bones_change(armature, redone):
    rig = read_rig(armature)
    scenes.key(rig, {frame: scenes.random_pose(rig, frame, 0.2) for frame in range(1, 31)})
    before = scenes.keys_of(armature)
    poses = {frame: scenes.random_pose(rig, 100 + frame, 0.2) for frame in redone}
    rig.write_keys(poses, only(rig, ARM), only(rig, HIPS))
    for (path, index), keys in scenes.keys_of(armature).items():
        assert list(keys) == list(range(1, 31))
        changed = [frame for frame in keys if keys[frame] != before[path, index][frame]]
        expected = path.endswith((f'{ARM}"].rotation_quaternion', f'{HIPS}"].location'))
        assert changed == (list(redone) if expected else [])


@pytest.mark.parametrize("count", [2, 20])
def test_tracked_keys_are_generated_and_linear_and_the_artists_stay(armature, count):
    bone = armature.pose.bones[ARM]
    for frame in (2, 50):
        bone.keyframe_insert("rotation_quaternion", frame=frame)
    action, rig = armature.animation_data.action, read_rig(armature)
    rig.write_keys(dict.fromkeys(range(1, count + 1), rig.pose()), only(rig, ARM), only(rig, ""))
    assert armature.animation_data.action == action and len(compat.curves(armature)) == 4
    for curve in compat.curves(armature):
        kinds = [(point.type, point.interpolation) for point in curve.keyframe_points]
        assert kinds == [("GENERATED", "LINEAR")] * count + [("KEYFRAME", "BEZIER")]


def test_an_action_shared_with_another_rig_is_left_to_it(armature):
    armature.pose.bones[ARM].keyframe_insert("location", frame=1)
    twin = armature.copy()
    before = scenes.keys_of(twin)
    rig = read_rig(armature)
    scenes.key(rig, {5: scenes.random_pose(rig)})
    assert scenes.keys_of(twin) == before
    assert list(scenes.keys_of(armature)[f'pose.bones["{ARM}"].location', 0]) == [1, 5]


def test_a_hinged_bone_rides_along_with_its_tracked_parent(armature):
    armature.data.bones["mixamorig:LeftHand"].use_inherit_rotation = False
    rig = read_rig(armature)
    pose = rig.pose().with_bones(only(rig, ARM), scenes.random_pose(rig))
    pose = replace(pose, translations=rig.pose().translations)
    rig.write_keys({2: pose}, only(rig, ARM), only(rig, ""))
    bpy.context.scene.frame_set(2)
    assert scenes.mismatch(rig, pose) < TENTH_OF_A_MM


def test_a_pose_shown_after_keying_stays_and_adds_no_keys(armature):
    rig = read_rig(armature)
    scenes.key(rig, {1: rig.pose()})
    before, pose = scenes.keys_of(armature), scenes.random_pose(rig)
    rig.show(pose)
    assert scenes.mismatch(rig, pose) < TENTH_OF_A_MM
    assert scenes.keys_of(armature) == before


def test_a_rig_outlives_reloading_and_reports_what_is_gone(armature, tmp_path):
    rig = read_rig(armature)
    pose = scenes.random_pose(rig)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "a.blend"))
    rig.show(pose)
    assert scenes.mismatch(rig, pose) < TENTH_OF_A_MM
    bpy.data.objects["Actor"].data.bones[ARM].name = "Wing"
    with pytest.raises(RigtraceError, match=ARM):
        scenes.key(rig, {1: pose})
    bpy.data.objects.remove(bpy.data.objects["Actor"])
    with pytest.raises(RigtraceError, match="'Actor' has been deleted"):
        scenes.key(rig, {1: pose})
