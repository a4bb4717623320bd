"""From the tracked frames to the final ones: the whole take, hands, smoothing, the surface."""

import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...body.body_model import BodyModel
from ...body.default_body import PARAMETERS
from ...hands.hand_tracking import HandTracker, without_finger_pins
from ...job.job import Job
from ...job.records import FrameResult, Progress, Record, ReshapedBody
from ...postprocess.motion_smoothing import smooth_motion
from ...thread_pool import Map
from ...trajectory.whole_take import WholeTake
from .final_frames import SolvedActor, final_frames
from .kept_solution import take_solution

_LABEL = "Solving the whole take"
_SOLVE_SHARE = 0.6  # of the time, beside the surface


def final_results(
    job: Job, body_models: Sequence[BodyModel], tracked: Mapping[int, FrameResult], map_: Map = map
) -> Iterator[Record]:
    """Every frame's result again, then each actor's smoothed `Motion`. Only hands read footage.

    `map_` may run the segments of a long take in other processes.
    """
    began = time.perf_counter()
    take = WholeTake(without_finger_pins(job), body_models, tracked)
    if job.checks_floor and take.ground and (fault := take.ground.fault()):
        yield fault
    yield from (Progress(_LABEL, _SOLVE_SHARE * fraction) for fraction in take.solve(map_))
    hands_began = time.perf_counter()
    hands = yield from _track_hands(job, take)
    hand_seconds = time.perf_counter() - hands_began
    actors = []
    for model, motion in zip(take.models, take.motions):
        body_model = model.body_model
        if model.shape_size:
            body, shape = model.reshaped_body()
            body_model = body_model.reshaped(body, model.surface)
            yield ReshapedBody(model.actor.name, body, shape)
        smoothed = smooth_motion(job, model.actor, body_model, motion)
        actors.append(SolvedActor(body_model, motion, smoothed))
    yield take_solution(take, tracked)
    stages = {"whole_take": (time.perf_counter() - began - hand_seconds) / len(take.frames)}
    stages |= {"hands": hand_seconds / len(take.frames)} if hands.fingers else {}
    done = 0
    for record in final_frames(job, take.sensors, actors, tracked, take.segments, map_):
        if isinstance(record, Progress):
            yield record
            continue
        results = {name: hands.without_hand_offsets(name, a) for name, a in record.actors.items()}
        yield replace(record, actors=results, seconds=record.seconds | stages)
        done += 1
        yield Progress(_LABEL, _SOLVE_SHARE + (1 - _SOLVE_SHARE) * done / len(take.frames))
    yield from (actor.smoothed for actor in actors)


def _track_hands(job: Job, take: WholeTake) -> Generator[Record, None, HandTracker]:
    """Track them in the take's motions, and size a default body's."""
    body_models = [
        each.body_model.reshaped(each.reshaped_body()[0], each.surface)
        if each.shape_size
        else each.body_model
        for each in take.models
    ]
    hands = HandTracker(job, body_models, take.motions, take.sensors)
    yield from hands.track()
    for model in take.models:
        if model.shape_size and (scale := hands.scales.get(model.actor.name)):
            step = np.zeros(len(model.values))
            # The first unknown is the overall size, and the shape's parameters follow.
            step[1 + list(PARAMETERS).index("hand_size")] = (scale - 1) * (
                1 + model.reshaped_body()[1]["hand_size"]
            )
            model.update(step)
    return hands
