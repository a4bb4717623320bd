"""One frame of all the actors: from its footage to its result."""

import numpy as np

from ..arrays import Floats
from ..evidence.reader import Exposure, Reader
from ..evidence.shot import Shot
from ..formats.job import Job
from ..formats.records import FrameResult, Notice
from .checkpoint import save_state
from .dropouts import Dropouts
from .ensemble import Attempts, Ensemble
from .finding.casting import require_in_view
from .methods import choose_method
from .outputs.label_files import footage_labels, write_labels
from .performer import Performer
from .recovery import Recovery
from .segmentation import Segmenter
from .stopwatch import Stopwatch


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
        exposures, self.notices = self._dropouts.usable(frame, everything, points)
        first = frame == self.job.frames[0]
        for performer, actor in zip(self.performers, expected):
            if first and not performer.actor.find_start:
                self.notices += require_in_view(actor, exposures)
        ensemble = Ensemble(
            frame,
            self.performers,
            exposures,
            self.before,
            self._segmenter,
            self.job.settings,
            self._random,
        )
        solution = Recovery(ensemble, first, self._watch)
        self.notices += solution.notices
        return self._finish(solution.attempts, everything)

    def _finish(self, attempts: Attempts, exposures: list[Exposure]) -> FrameResult:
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


def _overlay(attempts: Attempts) -> list[dict[str, Floats]]:
    """By view: the points seen, the points tracked, and the actor of each point seen."""
    parts: dict[str, list[tuple[Floats, Floats, Floats]]] = {}
    for index, (performer, attempt) in enumerate(attempts.items()):
        for view, seen, drawn in attempt.outlines(performer.surface.captured()):
            parts.setdefault(view, []).append((seen, drawn, np.full(len(seen), index, np.uint8)))
    return [
        {view: np.concatenate([part[k] for part in own]) for view, own in parts.items()}
        for k in range(3)
    ]
