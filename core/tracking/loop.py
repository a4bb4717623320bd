"""The one loop: for each frame gather evidence, predict, solve, refine, and emit a result."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from .. import kernels
from ..arrays import Floats
from ..errors import RigtraceError
from ..evidence.reader import Exposure, Reader
from ..evidence.shot import Shot
from ..formats.job import Job
from ..formats.records import LOST, FrameResult, Notice, Plan, Record
from .attempt import Attempt
from .casting import candidates, require_in_view
from .checkpoint import restore, save_state
from .dropouts import Dropouts
from .methods import choose_method
from .performer import Performer
from .realignment import realigned
from .shooting import shoot
from .stopwatch import Stopwatch

_MOSTLY = 0.35
_RETRY_SECONDS = 0.25  # of footage, between searches for an actor who is lost


def run(job: Job, done: Sequence[FrameResult] = ()) -> Iterator[Record]:
    """The job's records. To resume, `done` holds the last frames that were finished, in order."""
    cv2.setNumThreads(1)  # the views are worked on side by side instead
    if not kernels.is_compiled():
        yield Notice("Compiling the solvers for this computer. This happens once, within a minute.")
    if job.task == "fit_bodies":
        from .body_fit import fit_bodies

        yield from fit_bodies(job)
        return
    job, notices = realigned(job)
    yield from notices
    remaining = job.frames[job.frames.index(done[-1].frame) + 1 :] if done else job.frames
    with Reader(job.views, remaining) as reader:
        tracker = Tracker(job)
        yield Plan(
            tracker.method.name, {each.actor.name: each.plan() for each in tracker.performers}
        )
        if done:
            tracker.before = restore(done, tracker.performers, reader)
        for frame in remaining:
            result = tracker.track(frame, reader)
            yield from tracker.notices
            yield result
            lost = [name for name, actor in result.actors.items() if actor.doubt.max() >= LOST]
            if job.settings.stop_when_lost and lost:
                yield Notice(
                    f"Stopped at frame {frame}: a limb of {lost[0]} is lost.", warning=True
                )
                return


class Tracker:
    def __init__(self, job: Job) -> None:
        self.job, self.method = job, choose_method(job)
        self.performers = [Performer(actor, job, self.method) for actor in job.actors]
        self.before: dict[str, Shot] = {}  # the last frame's shots, by view
        self.notices: list[Notice] = []  # about the frame just tracked
        self._dropouts = Dropouts(job.frames)

    def track(self, frame: int, reader: Reader) -> FrameResult:
        watch = Stopwatch()
        random = np.random.default_rng([self.job.settings.seed % 2**64, frame % 2**64])
        with watch("decoding"):
            exposures = reader.read(frame)
        with watch("evidence"):
            expected = [each.expect(frame) for each in self.performers]
            points = np.vstack([actor.points for actor in expected])
            exposures, self.notices = self._dropouts.usable(frame, exposures, points)
        first = frame == self.job.frames[0]
        for performer, actor in zip(self.performers, expected, strict=True):
            if first and not performer.actor.find_start:
                self.notices += require_in_view(actor, exposures)
        attempts = self._solve(frame, exposures, watch, random)
        for index, performer in enumerate(self.performers):
            if self._must_find(performer, attempts[index], first):
                with watch("global"):
                    attempts = self._find(index, attempts, exposures, random, first)
        return self._finish(frame, attempts, watch)

    def _solve(
        self, frame: int, exposures: list[Exposure], watch: Stopwatch, random: np.random.Generator
    ) -> list[Attempt]:
        with watch("evidence"):
            expected = [each.expect(frame) for each in self.performers]
            shots = shoot(exposures, expected)
            attempts = [
                each.begin(frame, actor.posed, shots, self.before)
                for each, actor in zip(self.performers, expected, strict=True)
            ]
        for attempt in attempts:
            with watch("local"):
                attempt.fit()
            with watch("global"):
                if self.job.settings.global_search:
                    attempt.mend(random)
        return attempts

    def _must_find(self, performer: Performer, attempt: Attempt, first: bool) -> bool:
        frame = attempt.moment.frame
        if not performer.free_bones(frame)[performer.figure.roots].all():
            return False
        if first and performer.actor.find_start:
            return True
        interval = max(1, round(_RETRY_SECONDS * self.job.fps))
        due = first or performer.frames_astray % interval == 0
        return self.job.settings.global_search and attempt.astray and due

    def _find(
        self,
        index: int,
        attempts: list[Attempt],
        exposures: list[Exposure],
        random: np.random.Generator,
        first: bool,
    ) -> list[Attempt]:
        """Solve the frame again from poses found afresh for one actor, and keep the best."""
        performer, frame = self.performers[index], attempts[index].moment.frame
        asked = first and performer.actor.find_start
        found = False
        thorough = asked or attempts[index].verdict.unexplained > _MOSTLY
        for pose in candidates(performer, frame, exposures, random, thorough):
            kept = performer.restart(pose)
            trial = self._solve(frame, exposures, Stopwatch(), random)
            if (asked and not found) or trial[index].beats(attempts[index]):
                attempts, found = trial, True
            else:
                performer.take_back(kept)
            if not attempts[index].astray:
                break
        name = performer.actor.name
        if asked and not found:
            raise RigtraceError(
                f"No first pose was found for '{name}': two cameras must show the actor in frame {frame}, and a "
                "rig that is not human needs masks or plates. Check the calibration, or pose the rig by hand."
            )
        if found and not asked:
            self.notices.append(
                Notice(f"'{name}' did not fit frame {frame}, and was found afresh.", warning=True)
            )
        return attempts

    def _finish(self, frame: int, attempts: list[Attempt], watch: Stopwatch) -> FrameResult:
        with watch("surface"):
            actors = {
                each.actor.name: each.finish(attempt)
                for each, attempt in zip(self.performers, attempts, strict=True)
            }
        observed: dict[str, Floats] = {}
        tracked: dict[str, Floats] = {}
        with watch("overlay"):
            for performer, attempt in zip(self.performers, attempts, strict=True):
                for name, seen, drawn in attempt.outlines(performer.surface.captured()):
                    observed[name] = np.concatenate([observed.get(name, seen[:0]), seen])
                    tracked[name] = np.concatenate([tracked.get(name, drawn[:0]), drawn])
        shots = attempts[0].moment.shots
        self.before = {shot.name: shot for shot in shots}
        return FrameResult(
            frame, actors, watch.seconds, observed, tracked, save_state(self.performers, shots)
        )
