"""Real rigs, tracked in footage rendered from what Blender shows of them."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.addon.rigs import import_template, read_rig
from rigtrace.core.body import humanoid
from rigtrace.core.formats.take import read_take
from rigtrace.core.geometry import rotations
from rigtrace.core.job.job import Actor, Job
from rigtrace.core.job.records import FrameResult, Plan
from rigtrace.core.worker.task_table import run
from support import scenes, synthetic

pytestmark = pytest.mark.slow

FRAMES = tuple(range(1, 7))


def act(rig):
    """The bones that carry much surface turn steadily, while the whole actor moves off."""
    body, skeleton, start = rig.body, rig.body.skeleton, rig.pose()
    own = np.bincount(body.bones.ravel(), body.weights.ravel(), len(skeleton)) / len(body.weights)
    carried = skeleton.ancestry @ own
    turning = (carried > 0.03) & (own > 0.01)
    roles = humanoid.recognise(skeleton) or {}
    turning[[bone for role, bone in roles.items() if role.endswith(("forearm", "shin"))]] = False
    turns = np.random.default_rng(0).normal(0, 0.025, (len(skeleton), 3))
    turns *= turning[:, None] & ~skeleton.locked
    top = np.flatnonzero((carried > 0.999) & skeleton.movable.all(axis=1))[-1]
    step = np.zeros_like(turns)
    step[top] = 0.005 * np.ptp(body.vertices, axis=0).max()
    return {
        frame: replace(
            start,
            rotations=rotations.multiply(start.rotations, rotations.from_vector(time * turns)),
            translations=start.translations + time * step,
        )
        for time, frame in enumerate(FRAMES)
    }


def track_own_footage(armature, folder):
    """The mean error on the last frame, and what it would be without tracking, in actor sizes."""
    rig = read_rig(armature)
    poses, truth = act(rig), []
    for pose in poses.values():
        rig.show(pose)
        truth.append(scenes.shown())
    cameras = synthetic.cameras_round(truth, count=6)
    synthetic.render_take(folder, truth, rig.body.triangles, cameras, plates=False)
    rig.show(poses[1])
    take = read_take(folder, units="m")
    job = Job(take.views, (Actor(rig.name, rig.body, rig.pose()),), FRAMES, take.fps)
    for record in run(job):
        if isinstance(record, Plan):
            plan = record.actors[rig.name]
        elif isinstance(record, FrameResult):
            result = record.actors[rig.name]
            rig.write_keys({record.frame: result.pose}, plan.tracked, plan.moved)
            if result.offsets is not None:
                rig.write_surfaces({record.frame: plan.vertex_offsets(result.offsets)})
    size = np.ptp(truth[0], axis=0).max()
    tracked = scenes.shown_at(FRAMES[-1])
    return [np.linalg.norm(seen - truth[-1], axis=1).mean() / size for seen in (tracked, truth[0])]


def assert_follows(errors):
    tracked, untracked = errors
    assert tracked < 0.005 and untracked > 0.03  # a pixel is about 0.004


@pytest.mark.parametrize("name", ["CesiumMan.glb", "Fox.glb", "Mage.glb", "Male_Adult_01.fbx"])
def test_a_sample_rig_is_tracked(shared, name, tmp_path):
    (armature,) = import_template(shared / "samples" / "rigs" / name)
    assert_follows(track_own_footage(armature, tmp_path))


def test_rigify_is_tracked_through_its_controls(rigify, tmp_path):
    assert_follows(track_own_footage(rigify, tmp_path))
    assert 'pose.bones["upper_arm_fk.L"].rotation_quaternion' in dict(scenes.keys_of(rigify).keys())


@pytest.mark.parametrize("kind", ["SUBSURF", "MIRROR"])
def test_a_mirrored_rotated_rig_with_a_modifier_is_tracked(armature, mesh, kind, tmp_path):
    armature.scale, armature.rotation_euler = (-1.1, 0.9, 1), (0, 0.2, 1)
    if kind == "MIRROR":
        scenes.model_half(armature, mesh)
    else:
        scenes.add_modifier(mesh, kind).levels = 1
    assert_follows(track_own_footage(armature, tmp_path))
