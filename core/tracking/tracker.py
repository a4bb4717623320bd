"""One frame of all the actors: gather evidence, predict, tell them apart, solve, and refine."""

import numpy as np

from ..arrays import Floats
from ..errors import RigtraceError
from ..evidence.reader import Exposure, Reader
from ..evidence.shot import Shot
from ..formats.job import Job
from ..formats.records import FrameResult, Notice
from ..terms.cue import Past
from .attempt import Attempt
from .casting import candidates, require_in_view
from .checkpoint import save_state
from .dropouts import Dropouts
from .label_files import footage_labels, write_labels
from .methods import choose_method
from .performer import Performer
from .reclaiming import reclaim
from .segmentation import Segmenter
from .shooting import shoot
from .stopwatch import Stopwatch

_RETRY_SECONDS = 0.25  # of footage, between searches for an actor who is lost
_MOSTLY = 0.35  # of the contours unexplained, from which a search may take seconds


class Tracker:
    def __init__(self, job: Job) -> None:
        self.job, self.method = job, choose_method(job)
        self.performers = [Performer(actor, job, self.method) for actor in job.actors]
        self.before: dict[str, Shot] = {}  # the last frame's shots, by view
        self.notices: list[Notice] = []  # about the frame just tracked
        self._names = sorted(actor.name for actor in job.actors)
        self._dropouts = Dropouts(job.frames[0])
        memories = {each.actor.name: each.memory for each in self.performers}
        self._segmenter = Segmenter(memories, job.settings.segmentation)

    def track(self, frame: int, reader: Reader) -> FrameResult:
        self._frame, self._watch = frame, Stopwatch()
        self._random = np.random.default_rng([self.job.settings.seed % 2**64, frame % 2**64])
        with self._watch("decoding"):
            everything = reader.read(frame)
        expected = [each.expect(frame) for each in self.performers]
        points = np.vstack([actor.sample for actor in expected])
        self._exposures, self.notices = self._dropouts.usable(frame, everything, points)
        first = frame == self.job.frames[0]
        self._unplaced = {each for each in self.performers if first and each.actor.find_start}
        for performer, actor in zip(self.performers, expected):
            if first and performer not in self._unplaced:
                self.notices += require_in_view(actor, self._exposures)
        attempts = self._solve(self._watch)
        for performer in self.performers:
            if self._must_find(performer, attempts[performer], first):
                with self._watch("global"):
                    attempts = self._find(performer, attempts)
        return self._finish(attempts, everything)

    def _solve(self, watch: Stopwatch) -> dict[Performer, Attempt]:
        present = [
            each for each in self.performers if not each.absent and each not in self._unplaced
        ]
        effort = self.job.settings.effort
        with watch("evidence"):
            expected = {each: each.expect(self._frame) for each in self.performers}
            company = {each.actor.name: expected[each] for each in present}
            shots = (
                shoot(self._exposures, list(company.values()), self._names, effort.actor_pixels)
                if present
                else []
            )
            attempts = {
                each: each.begin(
                    self._frame,
                    expected[each],
                    shots if each in present else [],
                    self._past(each, present),
                    company,
                    self._random,
                )
                for each in self.performers
            }
        for rough in (True, False):
            if len(present) > 1:
                with watch("segmentation"):
                    self._segmenter.separate(shots, list(company.values()), rough, self._random)
            for performer, attempt in attempts.items():
                with watch("local"):
                    attempt.fit(rough)
                if not rough and self.job.settings.global_search:
                    with watch("global"):
                        attempt.mend()
                if performer in present:
                    company[performer.actor.name] = attempt.placed
            if rough and len(present) > 1 and self.job.settings.global_search:
                with watch("global"):
                    mixtures = self._segmenter.mixtures(list(company.values()))
                    reclaim([attempts[each] for each in present], shots, mixtures)
                company |= {each.actor.name: attempts[each].placed for each in present}
        return attempts

    def _past(self, performer: Performer, present: list[Performer]) -> Past | None:
        if not performer.poses:
            return None
        own = performer.last_seen()
        others = [each.last_seen() for each in present if each is not performer and each.poses]
        return Past(self.before, own.posed, own.skin, others)

    def _must_find(self, performer: Performer, attempt: Attempt, first: bool) -> bool:
        if performer in self._unplaced:
            return True
        interval = max(1, round(_RETRY_SECONDS * self.job.fps))
        due = first or performer.frames_astray % interval == 0
        may_move = performer.free_bones(self._frame)[performer.figure.roots].all()
        return bool(self.job.settings.global_search and attempt.astray and due and may_move)

    def _find(
        self, performer: Performer, attempts: dict[Performer, Attempt]
    ) -> dict[Performer, Attempt]:
        """Solve the frame again from poses found afresh for one actor, and keep the best."""
        name, asked, found = performer.actor.name, performer in self._unplaced, False
        self._unplaced.discard(performer)
        company = attempts[performer].moment.company
        others = [placed for placed in company.values() if placed.name != name]
        thorough = attempts[performer].verdict.unexplained > _MOSTLY
        for pose in candidates(
            performer, self._frame, self._exposures, others, self._random, thorough
        ):
            kept = performer.restart(pose)
            trial = self._solve(Stopwatch())
            if (asked and not found) or trial[performer].beats(attempts[performer]):
                attempts, found = trial, True
            else:
                performer.take_back(kept)
            if not attempts[performer].astray:
                break
        if asked and not found:
            raise RigtraceError(
                f"No first pose was found for '{name}': two cameras must show the actor in frame "
                f"{self._frame}, and a rig that is not human needs masks or plates. Check the "
                "calibration, or pose the rig by hand."
            )
        if found and not asked:
            text = f"'{name}' did not fit frame {self._frame}, and was found afresh."
            self.notices.append(Notice(text, warning=True))
        return attempts

    def _finish(self, attempts: dict[Performer, Attempt], exposures: list[Exposure]) -> FrameResult:
        watch = self._watch
        shots = max((attempt.moment.shots for attempt in attempts.values()), key=len)
        company = attempts[self.performers[0]].moment.company
        with watch("surface"):
            actors = {each.actor.name: each.finish(attempt) for each, attempt in attempts.items()}
        if len(company) > 1:
            with watch("segmentation"):
                self._segmenter.learn(list(company.values()), shots)
        if self.job.labels:
            with watch("labels"):
                self._save_labels(
                    shots, [each for each in attempts if each.actor.name in company], exposures
                )
        with watch("overlay"):
            observed, tracked, owners = _overlay(attempts)
        self.before = {shot.name: shot for shot in shots}
        return FrameResult(
            self._frame,
            actors,
            watch.seconds,
            observed,
            tracked,
            owners,
            save_state(self.performers, shots),
        )

    def _save_labels(
        self, shots: list[Shot], present: list[Performer], exposures: list[Exposure]
    ) -> None:
        assert self.job.labels
        owners = self._segmenter.labels(shots, [each.last_seen() for each in present], self._random)
        numbers = [self._names.index(each.actor.name) + 1 for each in present]
        labels = {shot.name: footage_labels(shot, own, numbers) for shot, own in zip(shots, owners)}
        for exposure in exposures:
            write_labels(self.job.labels, self._frame, exposure, labels.get(exposure.camera.name))


def _overlay(attempts: dict[Performer, Attempt]) -> list[dict[str, Floats]]:
    """By view: the points seen, the points tracked, and the actor of each point seen."""
    parts: dict[str, list[tuple[Floats, Floats, Floats]]] = {}
    for index, (performer, attempt) in enumerate(attempts.items()):
        for view, seen, drawn in attempt.outlines(performer.surface.captured()):
            parts.setdefault(view, []).append((seen, drawn, np.full(len(seen), index, np.uint8)))
    return [
        {view: np.concatenate([part[k] for part in own]) for view, own in parts.items()}
        for k in range(3)
    ]
