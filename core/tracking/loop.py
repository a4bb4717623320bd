"""The one loop: for each frame gather evidence, predict, solve, refine, and emit a result."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from .. import kernels
from ..evidence.reader import Reader
from ..evidence.shot import Shot
from ..formats.job import Job
from ..formats.records import LOST, FrameResult, Notice, Plan, Record
from .checkpoint import restore, save_state
from .methods import choose_method
from .performer import Performer
from .shooting import Shooter
from .stopwatch import Stopwatch


def run(job: Job, done: Sequence[FrameResult] = ()) -> Iterator[Record]:
    """The job's records. To resume, `done` holds the last frames that were finished, in order."""
    cv2.setNumThreads(1)  # the views are worked on side by side instead
    if not kernels.is_compiled():
        yield Notice(
            "Compiling the solvers for this computer. This happens once, in about a minute."
        )
    if job.task == "fit_bodies":
        from .body_fit import fit_bodies

        yield from fit_bodies(job)
        return
    method = choose_method(job)
    performers = [Performer(actor, job, method) for actor in job.actors]
    yield Plan(method.name, {each.actor.name: each.plan() for each in performers})
    remaining = job.frames[job.frames.index(done[-1].frame) + 1 :] if done else job.frames
    with Reader(job.views, remaining) as reader:
        shooter = Shooter(performers)
        before = restore(done, performers, reader, shooter) if done else {}
        for frame in remaining:
            result, shots = _track_frame(frame, job, performers, reader, shooter, before)
            yield from shooter.take_notices()
            yield result
            before = {shot.name: shot for shot in shots}
            lost = [name for name, actor in result.actors.items() if actor.doubt.max() >= LOST]
            if job.settings.stop_when_lost and lost:
                yield Notice(
                    f"Stopped at frame {frame}: a limb of {lost[0]} is lost.", warning=True
                )
                return


def _track_frame(
    frame: int,
    job: Job,
    performers: list[Performer],
    reader: Reader,
    shooter: Shooter,
    before: dict[str, Shot],
) -> tuple[FrameResult, list[Shot]]:
    watch, random = Stopwatch(), np.random.default_rng([job.settings.seed % 2**64, frame % 2**64])
    with watch("decoding"):
        exposures = reader.read(frame)
    with watch("evidence"):
        predicted = [each.predict(frame) for each in performers]
        shots = shooter.shoot(frame, exposures, predicted)
        attempts = [
            each.begin(frame, pose, shots, before)
            for each, pose in zip(performers, predicted, strict=True)
        ]
    actors, observed, tracked = {}, {}, {}
    for performer, attempt in zip(performers, attempts, strict=True):
        with watch("local"):
            performer.fit(attempt)
        with watch("global"):
            verdict, searched = performer.mend(attempt, random)
        with watch("surface"):
            actors[performer.actor.name] = performer.finish(attempt, verdict, searched)
        with watch("contours"):
            points = performer.figure.posed(attempt.pose).points(performer.surface.captured())
            for name, term in attempt.contours.views.items():
                observed[name] = term.window.to_footage(term.contour.pixels).astype(np.float32)
                tracked[name] = term.window.to_footage(term.outline(points).pixels).astype(
                    np.float32
                )
    return FrameResult(
        frame, actors, watch.seconds, observed, tracked, save_state(performers, shots)
    ), shots
