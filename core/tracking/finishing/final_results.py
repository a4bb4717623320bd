"""From the tracked frames to the final ones: the whole-take solve, smoothing, then the surface."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...body.body_model import BodyModel
from ...job.job import Job
from ...job.records import FrameResult, Progress, Record, ReshapedBody
from ...postprocess.motion_smoothing import smooth_motion
from ...trajectory.whole_take import WholeTake
from .final_actor import FinalActor
from .kept_solution import compact_observations, take_solution

_LABEL = "Solving the whole take"
_SOLVE_SHARE = 0.6  # of the time, beside the surface


def final_results(
    job: Job, body_models: Sequence[BodyModel], tracked: Mapping[int, FrameResult]
) -> Iterator[Record]:
    """Every frame's result again, then each actor's smoothed `Motion`. It reads no footage."""
    began = time.perf_counter()
    take = WholeTake(job, body_models, tracked)
    yield from (Progress(_LABEL, _SOLVE_SHARE * fraction) for fraction in take.solve())
    actors = []
    for model, motion in zip(take.models, take.motions):
        body_model = model.body_model
        if model.shape_size:
            body, shape = model.reshaped_body()
            body_model = body_model.reshaped(body, model.surface)
            yield ReshapedBody(model.actor.name, body, shape)
        smoothed = smooth_motion(job, model.actor, body_model, motion)
        actors.append(FinalActor(body_model, take.sensors, motion, smoothed, job))
        actors[-1].fit_lasting_shape(tracked)
    yield take_solution(take, tracked)
    solve_seconds = (time.perf_counter() - began) / len(take.frames)
    for row, frame in enumerate(take.frames):
        began, result = time.perf_counter(), tracked[frame]
        results, contours = {}, dict[str, list[Floats]]()
        for actor in actors:
            name = actor.solved.actor
            results[name], outlines = actor.result(row, result.actors[name])
            kept = compact_observations(result.actors[name].observations, row, len(take.frames))
            results[name] = replace(results[name], observations=kept)
            for view, outline in outlines.items():
                contours.setdefault(view, []).append(outline)
        seconds = {"whole_take": solve_seconds, "final_surface": time.perf_counter() - began}
        drawn = {view: np.concatenate(parts) for view, parts in contours.items()}
        yield replace(
            result,
            actors=results,
            seconds=result.seconds | seconds,
            tracked=result.tracked | drawn,
            final=True,
        )
        yield Progress(_LABEL, _SOLVE_SHARE + (1 - _SOLVE_SHARE) * (row + 1) / len(take.frames))
    yield from (actor.smoothed for actor in actors)
