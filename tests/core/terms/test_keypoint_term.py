from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.keypoint_bones import UNUSED, place_keypoint_markers
from rigtrace.core.errors import RigtraceError
from rigtrace.core.job.job import Actor
from rigtrace.core.job.records import DOUBTFUL, LOST
from rigtrace.core.terms.keypoint_term import KeypointCue
from support.bodies import with_root
from support.keypoints import (
    BODY,
    NAMES,
    POSES,
    human_points,
    keypoint_take,
)
from support.tracking import bone, job_for, joint_errors, track

MIRROR = place_keypoint_markers(NAMES, BODY, {}).mirror
LEGS = np.array(
    [any(p in name for p in ("knee", "ankle", "toe", "heel", "t_hip")) for name in NAMES]
)


def tracked(take, **changes):
    return track(job_for(take, surface=False, global_search=False, **changes))


@pytest.mark.parametrize("cameras", [2, 3])
def test_strangers_and_flips_change_nothing(tmp_path_factory, use_cues, cameras):
    def hard(view, frame, points):
        if view == 0 and frame > 3:
            points = points[np.where(LEGS | (frame % 2 == 0), MIRROR, np.arange(len(NAMES)))]
        return [np.add(points, (0.5, -0.4, 0.1)), points][:: 1 if (frame + view) % 2 else -1]

    use_cues(KeypointCue)
    plain, tricky = (keypoint_take(tmp_path_factory.mktemp("a"), cameras, c) for c in (None, hard))
    errors = joint_errors(plain, tracked(plain))
    assert errors.mean() < 0.015
    assert np.abs(joint_errors(tricky, tracked(tricky)) - errors).max() < 1e-3


@pytest.mark.slow
def test_two_actors_keep_their_own_people(tmp_path, use_cues):
    use_cues(KeypointCue)
    beside = [with_root(pose, (0, 0, 0), (0.3, 0, 0.2)) for pose in POSES]

    def both(view, frame, points):
        other = human_points(BODY, beside[frame - 1], NAMES)
        return [other] if view == 0 and frame > 2 else [other, points]

    take = keypoint_take(tmp_path, 3, both)
    job = job_for(take, surface=False, global_search=False)
    results = track(replace(job, actors=(*job.actors, Actor("other", BODY, beside[0]))))
    assert joint_errors(take, results).mean() < 0.015
    assert joint_errors(replace(take, poses=beside), results, "other").mean() < 0.015


@pytest.mark.slow
def test_offsets_are_learnt_and_survive_a_resume(tmp_path, use_cues):
    use_cues(KeypointCue)
    knee = NAMES.index("left_knee")
    low = (np.arange(len(NAMES)) == knee)[:, None] * (0, 0, -0.04)
    take = keypoint_take(tmp_path, 3, lambda view, frame, at: [at + low], POSES[:1] * 12)
    job = job_for(take, surface=False)
    results = track(job)
    assert results[-1].state["actor/0/keypoint_offsets"][knee, 2] < -0.015
    assert results[-1].actors["figure"].fit_mm < results[0].actors["figure"].fit_mm
    resumed = track(job, results[:8])
    assert np.array_equal(joint_errors(take, resumed), joint_errors(take, results[8:]))


def test_an_unreachable_point_is_doubted_and_a_missing_actor_is_lost(tmp_path, use_cues):
    use_cues(KeypointCue)
    far = (np.array(NAMES) == "left_wrist")[:, None] * (0.4, 0, 0)
    take = keypoint_take(tmp_path, 3, lambda v, n, at: [[at], [at + far], []][n - 1], POSES[:3])
    right, wrong, gone = (result.actors["figure"].doubt for result in tracked(take))
    assert right.max() < DOUBTFUL < wrong[bone(BODY, "LeftForeArm")]
    assert wrong[bone(BODY, "RightLeg")] < DOUBTFUL and gone.max() >= LOST


def test_points_that_match_no_bone_are_an_error(tmp_path, use_cues):
    use_cues(KeypointCue)
    with pytest.raises(RigtraceError, match="match a bone of 'figure'"):
        tracked(keypoint_take(tmp_path), actor={"keypoint_bones": dict.fromkeys(NAMES, UNUSED)})


def test_keypoints_follow_a_views_offset(tmp_path, use_cues):
    use_cues(KeypointCue)
    take = keypoint_take(tmp_path)
    results = tracked(take, frames=range(1, 6), views={"offset": 2 / 30})
    later = [replace(result, frame=result.frame + 2) for result in results[1:]]
    assert joint_errors(take, later).mean() < 0.02 < joint_errors(take, results[1:]).mean()
