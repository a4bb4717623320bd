"""One frame of all the actors: from its footage to its result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..evidence.frames.dropouts import Dropouts
from ..evidence.frames.frame_reader import Exposure, Reader
from ..evidence.roi.view_crop import Shot
from ..job.job import Job
from ..job.records import FrameResult, Notice
from ..outputs.label_files import footage_labels, write_labels
from ..outputs.review_contours import with_outlines
from ..thread_pool import Errand, at_leisure
from .actor_tracker import Performer
from .checkpoint import save_state
from .initialisation.reinitialisation import require_in_view
from .methods import choose_method
from .multi_actor_solver import Attempts, Ensemble
from .recovery import Recovery
from .segmentation import Segmenter
from .stopwatch import Stopwatch


class Tracker:
    def __init__(self, job: Job) -> None:
        self.job, self.method = job, choose_method(job)
        self.performers = [Performer(actor, job, self.method) for actor in job.actors]
        self.before: dict[str, Shot] = {}  # the last frame's shots, by view
        self._names = sorted(actor.name for actor in job.actors)
        self._dropouts = Dropouts(job.frames[0])
        memories = {each.actor.name: each.memory for each in self.performers}
        self._segmenter = Segmenter(memories, job.settings.segmentation)

    def track_all(
        self, frames: Sequence[int], reader: Reader
    ) -> Iterator[tuple[list[Notice], FrameResult]]:
        """Each result comes a frame late, so that a spare core can trace its outlines."""
        waiting: list[tuple[list[Notice], Errand[FrameResult]]] = []
        try:
            for frame in frames:
                waiting.append(self._track(frame, reader))
                while len(waiting) > (0 if self.job.settings.stop_when_lost else 1):
                    notices, result = waiting.pop(0)
                    yield notices, result.result()
        except Exception:
            yield from ((notices, result.result()) for notices, result in waiting)
            raise
        yield from ((notices, result.result()) for notices, result in waiting)

    def _track(self, frame: int, reader: Reader) -> tuple[list[Notice], Errand[FrameResult]]:
        self._frame, self._watch = frame, Stopwatch()
        self._random = np.random.default_rng([self.job.settings.seed % 2**64, frame % 2**64])
        with self._watch("decoding"):
            everything = reader.read(frame)
        expected = [each.expect(frame) for each in self.performers]
        points = np.vstack([actor.sample for actor in expected])
        exposures, notices = self._dropouts.usable(frame, everything, points)
        first = frame == self.job.frames[0]
        for performer, actor in zip(self.performers, expected):
            if first and not performer.actor.find_start:
                notices += require_in_view(actor, exposures)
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
        return notices + solution.notices, self._finish(solution.attempts, everything)

    def _finish(self, attempts: Attempts, exposures: list[Exposure]) -> Errand[FrameResult]:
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
        self.before = {shot.name: shot for shot in shots}
        result = FrameResult(
            self._frame, actors, watch.seconds, state=save_state(self.performers, shots)
        )
        surfaces = [
            (replace(attempt.placed, skin=each.surface.captured()), attempt.moment.shots)
            for each, attempt in attempts.items()
        ]
        return at_leisure(Errand(partial(with_outlines, result, surfaces)))

    def _save_labels(
        self, shots: list[Shot], present: list[Performer], exposures: list[Exposure]
    ) -> None:
        assert self.job.labels
        owners = self._segmenter.labels(shots, [each.last_seen() for each in present], self._random)
        numbers = [self._names.index(each.actor.name) + 1 for each in present]
        labels = {shot.name: footage_labels(shot, own, numbers) for shot, own in zip(shots, owners)}
        for exposure in exposures:
            write_labels(self.job.labels, self._frame, exposure, labels.get(exposure.camera.name))
