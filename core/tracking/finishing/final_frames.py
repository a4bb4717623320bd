"""Each frame's final result, segment by segment, so that a long take can use many processes.

A segment's surface is captured from some frames before it to some after it. In those after it, the
next segment's surface fades in, so there is no seam.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...body.body_model import BodyModel
from ...job.job import Job, Motion
from ...job.records import FrameResult, Progress
from ...thread_pool import Map
from ...trajectory.sensors import Sensors
from .final_actor import FinalActor
from .final_surface import Clothes
from .kept_solution import compact_observations

_WARM_UP = 16  # frames before a segment, in which its surface settles; and after it, for cloth
_FADE = 10  # frames

Offsets = dict[str, Floats | None]  # of one frame, by actor


@dataclass(frozen=True, eq=False)
class SolvedActor:
    model: BodyModel
    solved: Motion
    smoothed: Motion
    clothes: Clothes | None = None  # None if they are to be found in these motions' frames

    def final(self, job: Job, sensors: Sensors) -> FinalActor:
        return FinalActor(self.model, sensors, self.solved, self.smoothed, job)


@dataclass(frozen=True, eq=False)
class _Segment:
    """The motions are of the rows `span` of the take's `count`, and its own `rows` lie within."""

    job: Job
    sensors: Sensors
    actors: Sequence[SolvedActor]
    tracked: Mapping[int, FrameResult]
    rows: range
    span: range
    count: int

    def results(self) -> Iterator[Progress | FrameResult | Offsets]:
        """The results of its own rows, and then the offsets of those that fade."""
        began, actors = time.perf_counter(), dict[str, FinalActor]()
        for index, each in enumerate(self.actors):
            actors[each.solved.actor] = actor = each.final(self.job, self.sensors)
            clothes = each.clothes or actor.find_clothes(self.tracked)
            for fraction in actor.prepare(self.tracked, clothes):
                yield Progress("Following the cloth", (index + fraction) / len(self.actors))
        preparing = (time.perf_counter() - began) / len(self.rows)
        for row in range(self.span.start, min(self.rows.stop + _FADE, self.span.stop)):
            began, own = time.perf_counter(), row - self.span.start
            tracked = self.tracked[int(self.actors[0].solved.frames[own])]
            if row in self.rows:
                result = self._result(actors, row, tracked)
                seconds = {"final_surface": preparing + time.perf_counter() - began}
                yield replace(result, seconds=result.seconds | seconds)
                continue
            offsets = {name: a.offsets(own, tracked.actors[name]) for name, a in actors.items()}
            if row >= self.rows.stop:
                yield offsets

    def _result(self, actors: dict[str, FinalActor], row: int, tracked: FrameResult) -> FrameResult:
        results, contours = {}, dict[str, list[Floats]]()
        for name, actor in actors.items():
            result, outlines = actor.result(row - self.span.start, tracked.actors[name])
            kept = compact_observations(tracked.actors[name].observations, row, self.count)
            results[name] = replace(result, observations=kept)
            for view, outline in outlines.items():
                contours.setdefault(view, []).append(outline)
        drawn = {view: np.concatenate(parts) for view, parts in contours.items()}
        return replace(tracked, actors=results, tracked=tracked.tracked | drawn, final=True)


def final_frames(
    job: Job,
    sensors: Sensors,
    actors: Sequence[SolvedActor],
    tracked: Mapping[int, FrameResult],
    segments: Sequence[range],
    map_: Map = map,
) -> Iterator[Progress | FrameResult]:
    """In rising order. `segments` divide the rows of the actors' motions."""
    count = segments[-1].stop
    if len(segments) == 1:
        whole = _Segment(job, sensors, actors, tracked, segments[0], segments[0], count)
        yield from (each for each in whole.results() if not isinstance(each, dict))
        return
    actors = [replace(a, clothes=a.final(job, sensors).find_clothes(tracked)) for a in actors]

    def segment(rows: range) -> _Segment:
        span = range(max(rows.start - _WARM_UP, 0), min(rows.stop + _FADE + _WARM_UP, count))
        own = [
            replace(a, solved=a.solved.rows(span), smoothed=a.smoothed.rows(span)) for a in actors
        ]
        results = {frame: tracked[frame] for frame in own[0].solved.frames.tolist()}
        return _Segment(job, sensors, own, results, rows, span, count)

    fading: list[Offsets] = []
    for results, following in map_(_finish, map(segment, segments)):
        for row, offsets in enumerate(fading := fading[: len(results)]):
            results[row] = _faded_in(results[row], offsets, (row + 1) / (len(fading) + 1))
        yield from results
        fading = following


def _finish(segment: _Segment) -> tuple[list[FrameResult], list[Offsets]]:
    records = list(segment.results())
    results = [each for each in records if isinstance(each, FrameResult)]
    return results, [each for each in records if isinstance(each, dict)]


def _faded_in(result: FrameResult, earlier: Offsets, share: float) -> FrameResult:
    actors = dict(result.actors)
    for name, actor in result.actors.items():
        if actor.offsets is not None and (other := earlier[name]) is not None:
            actors[name] = replace(
                actor, offsets=other + np.float32(share) * (actor.offsets - other)
            )
    return replace(result, actors=actors)
