"""The whole loop on footage of a known motion."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from rigtrace.core.body.skinning import skin
from rigtrace.core.errors import RigtraceError
from rigtrace.core.geometry import rotations
from rigtrace.core.job.job import Hold, Pin, Settings, Smoothing
from rigtrace.core.job.records import DOUBTFUL, LOST, FrameResult, Notice, Plan
from rigtrace.core.worker.task_table import run
from support import synthetic
from support.bodies import turned
from support.tracking import assert_same, bone, job_for, joint_errors, track

BLACK = np.zeros((320, 320), np.uint8)


def blacken(take, frames):
    for camera in take.cameras:
        for frame in frames:
            synthetic.write_picture(take.folder / f"masks/{camera.name}/{frame:04}.png", BLACK)


def warnings(records):
    return [record.text for record in records if isinstance(record, Notice) and record.warning]


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"texture": "sift"}, marks=pytest.mark.slow),
        {"views": {"video": None}},
        pytest.param({"views": {"masks": None}}, marks=pytest.mark.slow),
        pytest.param({"frames": range(12, 0, -1)}, marks=pytest.mark.slow),
    ],
    ids=["flow", "sift", "masks alone", "plates", "backward"],
)
def test_it_follows_the_mannequin(synthetic_take, options):
    results = track(job_for(synthetic_take, **options))
    errors = joint_errors(synthetic_take, results)
    assert len(results) == 12
    assert errors.mean() < 0.012
    assert errors.max() < 0.06
    assert max(result.actors["figure"].doubt.max() for result in results) < LOST


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(synthetic_take):
    job = job_for(synthetic_take, views={"masks": None})
    whole = track(job)
    resumed = track(job, whole[1:9])
    assert [result.frame for result in resumed] == [10, 11, 12]
    for a, b in zip(whole[9:], resumed):
        assert np.array_equal(a.actors["figure"].pose.rotations, b.actors["figure"].pose.rotations)
        assert np.array_equal(a.actors["figure"].offsets, b.actors["figure"].offsets)


@pytest.mark.slow
def test_global_search_recovers_a_limb_that_local_optimisation_loses(synthetic_take):
    take = synthetic_take
    start = turned(take.poses[5], bone(take.body, "LeftArm"), (1.9, 0, 0))
    local, searched, again = (
        track(job_for(take, [6], {"start": start}, {"video": None}, global_search=on))
        for on in (False, True, True)
    )
    assert joint_errors(take, local).max() > 0.15
    assert local[0].actors["figure"].doubt.max() > DOUBTFUL
    assert joint_errors(take, searched).max() < 0.05
    assert searched[0].actors["figure"].searched[bone(take.body, "LeftForeArm")]
    assert not searched[0].actors["figure"].searched[bone(take.body, "Hips")]
    assert np.array_equal(joint_errors(take, searched), joint_errors(take, again))


@pytest.mark.slow
def test_the_first_pose_is_found_from_silhouettes(synthetic_take):
    take = synthetic_take
    start = turned(
        replace(take.poses[0], translations=take.poses[0].translations + 9 * np.eye(20, 1)),
        0,
        (0, 2, 0),
    )
    results = track(job_for(take, [9], {"start": start, "find_start": True}, {"video": None}))
    assert joint_errors(take, results).mean() < 0.02


@pytest.mark.slow
def test_held_bones_limits_and_locks_are_kept(synthetic_take):
    take = synthetic_take
    knee, hip, head = (bone(take.body, name) for name in ("LeftLeg", "RightUpLeg", "Head"))
    limits, locked = take.body.skeleton.limits.copy(), take.body.skeleton.locked.copy()
    limits[knee], locked[hip, 0] = (-0.1, 0.1), True
    body = replace(take.body, skeleton=replace(take.body.skeleton, limits=limits, locked=locked))
    hold = Hold(np.arange(20) == head, turned(take.poses[0], head, (0.5, 0, 0)))
    poses = [
        r.actors["figure"].pose
        for r in track(job_for(take, actor={"body": body, "holds": {4: hold}}))
    ]
    found, true = (
        rotations.to_swing_twist(np.array([p.rotations for p in ps])) for ps in (poses, take.poses)
    )
    assert np.abs(true[:, knee]).max() > 0.2 > 0.1 + 1e-9 > np.abs(found[:, knee]).max()
    assert np.abs(true[:, hip, 0]).max() > 0.2 > 1e-9 > np.abs(found[:, hip, 0]).max()
    assert np.array_equal(poses[3].rotations[head], hold.pose.rotations[head])


def test_pins_in_two_views_fix_a_joint(synthetic_take):
    take, hand = synthetic_take, bone(synthetic_take.body, "RightHand")
    place = take.joints(1)[hand] + (0.05, -0.1, 0.08)
    pins = tuple(
        Pin(1, hand, camera.name, tuple(camera.project(place))) for camera in take.cameras[:2]
    )
    pose = track(job_for(take, [1], {"pins": pins}))[0].actors["figure"].pose
    assert take.body.skeleton.joints(pose)[hand] == pytest.approx(place, abs=0.003)


@pytest.mark.slow
def test_the_surface_takes_the_shape_that_is_seen(tmp_path, body):
    chest = (body.bones[:, 0] == bone(body, "Spine1"))[:, None]
    swollen = replace(body, vertices=body.vertices * np.where(chest, (1.15, 1.25, 1), 1))
    pose, cameras = synthetic.motion(body, 1)[0], synthetic.camera_ring(6)
    synthetic.render_take(tmp_path, [skin(swollen, pose)] * 4, body.triangles, cameras)
    take = synthetic.SyntheticTake(tmp_path, body, [pose] * 4, cameras, 30)

    def chest_error(surface):
        records = list(run(job_for(take, surface=surface)))
        plan, result = next(r for r in records if isinstance(r, Plan)), records[-1].actors["figure"]
        offsets = plan.actors["figure"].vertex_offsets(result.offsets) if surface else 0.0
        misses = skin(body, result.pose, offsets) - swollen.vertices
        return np.linalg.norm(
            misses[chest[:, 0] & (np.abs(body.vertices[:, 0]) > 0.1)], axis=1
        ).mean()

    assert chest_error(surface=True) < 0.75 * chest_error(surface=False)


def test_a_view_that_drops_out_is_skipped_with_one_warning(take_copy):
    for frame in (1, 2, 3):
        synthetic.write_picture(take_copy.folder / f"masks/cam02/{frame:04}.png", BLACK)
    (take_copy.folder / "masks/cam03/0007.png").unlink()
    records = list(run(job_for(take_copy)))
    first, second = warnings(records)
    assert "0001.png: the mask is empty" in first and "cam02 is skipped" in first
    assert "frame 7" in second and "cam03" in second
    assert (
        joint_errors(take_copy, [r for r in records if isinstance(r, FrameResult)]).mean() < 0.015
    )


@pytest.mark.slow
def test_an_actor_whom_no_view_shows_is_carried_in_doubt_and_can_stop_the_run(take_copy):
    blacken(take_copy, [5])
    results = track(job_for(take_copy))
    assert results[4].actors["figure"].doubt.max() >= LOST
    assert joint_errors(take_copy, results[6:]).mean() < 0.015
    assert track(job_for(take_copy, stop_when_lost=True))[-1].frame == 5


def test_a_take_that_no_view_shows_is_an_error(take_copy):
    blacken(take_copy, range(1, 9))
    with pytest.raises(RigtraceError, match=r"cam01.0001\.png: the mask is empty.* later frames"):
        track(job_for(take_copy, range(1, 9)))


@pytest.mark.slow
def test_an_actor_who_is_not_in_the_first_frames_is_tracked_both_ways(take_copy):
    blacken(take_copy, range(1, 5))
    results = track(job_for(take_copy))
    assert [result.frame for result in results] == [*range(7, 13), *range(6, 0, -1)]
    assert joint_errors(take_copy, results[:8]).mean() < 0.015
    assert results[-1].actors["figure"].absent


@pytest.mark.slow
def test_a_run_from_a_later_frame_resumes_exactly_in_either_direction(synthetic_take):
    start = {"start": synthetic_take.poses[3], "start_frame": 4}
    job = job_for(synthetic_take, range(1, 7), start, smoothing=Smoothing())
    whole = list(islice((each for each in run(job) if isinstance(each, FrameResult)), 6))
    assert [result.frame for result in whole] == [4, 5, 6, 3, 2, 1]
    flows = [result.actors["figure"].observations.flow for result in whole]
    assert [flow and flow.previous_frame for flow in flows] == [None, 4, 5, 4, 3, 2]
    assert joint_errors(synthetic_take, whole).mean() < 0.012
    for count in (1, 3, 4):
        assert_same(track(replace(job, settings=Settings()), whole[:count]), whole[count:])


@pytest.mark.slow
def test_the_frames_before_an_actor_is_found_again_are_filled_in(take_copy):
    blacken(take_copy, range(2, 6))
    job = job_for(take_copy)
    results = track(job)
    assert [result.frame for result in results][:15] == [*range(1, 13), 9, 8, 7]
    latest = {result.frame: result for result in results}
    assert joint_errors(take_copy, [latest[frame] for frame in range(6, 13)]).mean() < 0.015
    for count in (12, 14, len(results)):
        assert_same(track(job, results[:count]), results[count:])


@pytest.fixture
def far_away(synthetic_take):
    start = synthetic_take.poses[0]
    return replace(start, translations=start.translations + np.eye(20, 1) * (0, 40, 0))


@pytest.mark.slow
def test_a_template_that_no_camera_sees_is_put_on_its_actor(synthetic_take, far_away):
    results = track(job_for(synthetic_take, [1, 2], {"start": far_away}))
    assert joint_errors(synthetic_take, results).mean() < 0.02


def test_it_is_an_error_if_no_actor_is_found_either(synthetic_take, far_away):
    views = {"masks": None, "background": None}
    job = job_for(synthetic_take, [1], {"start": far_away}, views, detector=False)
    with pytest.raises(RigtraceError, match="cannot see the template 'figure'"):
        track(job)
