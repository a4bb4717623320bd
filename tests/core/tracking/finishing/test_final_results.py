from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.default_body import DEFAULT_HEIGHT, PARAMETERS
from rigtrace.core.job import codec
from rigtrace.core.job.job import Motion, Smoothing
from rigtrace.core.job.observations import TakeSolution
from rigtrace.core.job.records import FrameResult, Progress, ReshapedBody
from rigtrace.core.tracking.finishing.final_results import final_results
from rigtrace.core.worker.task_table import run
from support.made_up import MadeUpTake, at_rest, waving
from support.tracking import job_for, joint_errors


def of_kind(kind, records):
    return [record for record in records if isinstance(record, kind)]


def finished(records):
    """The bytes of the final frames and the motion, without the timings."""
    frames = [replace(each, seconds={}) for each in of_kind(FrameResult, records) if each.final]
    return [codec.encode(each) for each in (*frames, *of_kind(Motion, records))]


@pytest.mark.parametrize("frames", [1, 2, 3, 8])
def test_every_frame_is_given_again_and_then_the_motion(body, body_model, frames):
    take = MadeUpTake(body_model, waving(body, frames), tracker_noise=0.06)
    *records, motion = final_results(*take.inputs())
    results, fractions = (
        of_kind(FrameResult, records),
        [p.fraction for p in of_kind(Progress, records)],
    )
    assert [each.frame for each in results] == motion.frames.tolist() == [*range(1, frames + 1)]
    assert all(each.final for each in results)
    assert fractions == sorted(fractions) and fractions[-1] == pytest.approx(1)
    assert not of_kind(ReshapedBody, records)
    for poses in ([r.actors["figure"].pose for r in results], map(motion.pose, range(frames))):
        assert take.errors(poses).mean() < take.errors(take.tracked).mean() / 2


def test_a_frame_without_observations_keeps_its_surface_and_its_doubt(body, body_model):
    take = MadeUpTake(body_model, waving(body, 3), tracker_noise=0.002)
    take.unobserved = range(3)
    job, models, tracked = take.inputs()
    offsets, doubt = np.full((len(body_model.proxy), 3), 0.01), np.full(len(body.skeleton), 1.5)
    tracked[2].actors["figure"] = replace(tracked[2].actors["figure"], offsets=offsets, doubt=doubt)
    result = of_kind(FrameResult, final_results(job, models, tracked))[1].actors["figure"]
    assert np.median(result.offsets) == pytest.approx(0.01, rel=0.2)
    assert (result.doubt >= doubt).all()


def test_a_reshaped_body_comes_before_the_results_that_are_for_it(human):
    take = MadeUpTake(at_rest(human), waving(human, 3))
    shape = dict.fromkeys(PARAMETERS, 0.0) | {"height": DEFAULT_HEIGHT}
    records = final_results(*take.inputs(shape=shape))
    reshaped, *_ = (record for record in records if not isinstance(record, Progress))
    assert (reshaped.actor, reshaped.shape.keys()) == ("figure", shape.keys())
    assert np.abs(reshaped.body.vertices - human.vertices).max() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("frames", [range(1, 8), range(7, 0, -1)], ids=["forward", "backward"])
def test_a_resumed_run_ends_with_identical_results(synthetic_take, frames):
    job = job_for(synthetic_take, frames, smoothing=Smoothing())
    records = list(run(job))
    results = [codec.decode(codec.encode(each)) for each in of_kind(FrameResult, records)]
    tracked, final = results[:7], results[7:]
    assert [each.final for each in results] == [False] * 7 + [True] * 7
    before, after = (joint_errors(synthetic_take, each).mean() for each in (tracked, final))
    assert after < before + 0.002
    for done in (tracked[:3], tracked):
        assert finished(list(run(job, done))) == finished(records)


def test_a_surface_that_is_not_captured_again_stays_where_it_was_in_the_world(body, body_model):
    take = MadeUpTake(body_model, waving(body, 8), tracker_noise=0.01)
    take.unobserved = range(8)
    job, models, tracked = take.inputs()
    skin = body_model.proxy.skin
    for each in tracked.values():
        each.actors["figure"] = replace(each.actors["figure"], offsets=np.zeros(skin.rest.shape))
    *records, motion = final_results(job, models, tracked)
    offsets = of_kind(FrameResult, records)[4].actors["figure"].offsets
    captured, final = (
        body_model.posed(take.tracked[4]).points(skin),
        body_model.posed(motion.pose(4)),
    )
    bare, kept = (
        np.abs(final.points(each) - captured).mean() for each in (skin, skin.shifted(offsets))
    )
    assert kept < bare / 5


def test_a_cameras_time_offset_is_kept_in_the_scenes_frames(body, body_model):
    take = MadeUpTake(body_model, waving(body, 8))
    take.points[1] = np.roll(take.points[1], 1, axis=0)
    job, models, tracked = take.inputs()
    doubled = {2 * frame: replace(each, frame=2 * frame) for frame, each in tracked.items()}
    fast = replace(job, frames=tuple(doubled), fps=2 * job.fps)
    offsets = []
    for inputs in ((job, models, tracked), (fast, models, doubled)):
        (solution,) = of_kind(TakeSolution, final_results(*inputs))
        offsets.append(solution.cameras[job.views[1].camera.name].time_offset)
    assert abs(offsets[0]) > 0.01 and offsets[1] == pytest.approx(2 * offsets[0], rel=0.1)
