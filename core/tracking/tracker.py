"""One frame of all the actors: from its footage to its result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..evidence.frames.dropouts import Dropouts
from ..evidence.frames.frame_reader import FrameReader, ViewFrame
from ..evidence.roi.view_crop import ViewCrop
from ..job.job import Job
from ..job.records import FrameResult, Notice
from ..outputs.label_files import footage_labels, write_labels
from ..outputs.review_contours import with_outlines
from ..thread_pool import Future, submit
from .actor_tracker import ActorTracker
from .checkpoint import save_state
from .initialisation.reinitialisation import require_in_view
from .methods import choose_method
from .multi_actor_solver import MultiActorSolver, Solvers
from .recovery import solve_frame
from .segmentation import Segmenter
from .stopwatch import Stopwatch


class Tracker:
    def __init__(self, job: Job) -> None:
        self.job, self.method = job, choose_method(job)
        self.actor_trackers = [ActorTracker(actor, job, self.method) for actor in job.actors]
        self.before: dict[str, ViewCrop] = {}  # the last frame's shots, by view
        self._names = sorted(actor.name for actor in job.actors)
        self._dropouts = Dropouts(job.frames[0])
        states = {each.actor.name: each.state.segmentation for each in self.actor_trackers}
        self._segmenter = Segmenter(states, job.settings.segmentation)

    def track_all(
        self, frames: Sequence[int], reader: FrameReader
    ) -> Iterator[tuple[list[Notice], FrameResult]]:
        """Each result comes a frame late, so that a spare core can trace its outlines."""
        waiting: list[tuple[list[Notice], Future[FrameResult]]] = []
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

    def _track(self, frame: int, reader: FrameReader) -> tuple[list[Notice], Future[FrameResult]]:
        self._frame, self._watch = frame, Stopwatch()
        self._random = np.random.default_rng([self.job.settings.seed % 2**64, frame % 2**64])
        with self._watch("decoding"):
            everything = reader.read(frame)
        expected = [each.expect(frame) for each in self.actor_trackers]
        points = np.vstack([actor.sample for actor in expected])
        view_frames, notices = self._dropouts.usable(frame, everything, points)
        first = frame == self.job.frames[0]
        for actor_tracker, actor in zip(self.actor_trackers, expected):
            if first and not actor_tracker.actor.find_start:
                notices += require_in_view(actor, view_frames)
        multi_actor_solver = MultiActorSolver(
            frame,
            self.actor_trackers,
            view_frames,
            self.before,
            self._segmenter,
            self.job.settings,
            self._random,
        )
        solution = solve_frame(multi_actor_solver, first, self._watch)
        return notices + solution.notices, self._finish(solution.solvers, everything)

    def _finish(self, solvers: Solvers, view_frames: list[ViewFrame]) -> Future[FrameResult]:
        watch = self._watch
        view_crops = max((solver.context.view_crops for solver in solvers.values()), key=len)
        present_actors = solvers[self.actor_trackers[0]].context.present_actors
        with watch("surface"):
            actors = {each.actor.name: each.finish(solver) for each, solver in solvers.items()}
        if len(present_actors) > 1:
            with watch("segmentation"):
                self._segmenter.learn(list(present_actors.values()), view_crops)
        if self.job.labels:
            with watch("labels"):
                self._save_labels(
                    view_crops,
                    [each for each in solvers if each.actor.name in present_actors],
                    view_frames,
                )
        self.before = {view_crop.name: view_crop for view_crop in view_crops}
        result = FrameResult(
            self._frame, actors, watch.seconds, state=save_state(self.actor_trackers, view_crops)
        )
        surfaces = [
            (replace(solver.posed_body, skin=each.surface.captured()), solver.context.view_crops)
            for each, solver in solvers.items()
        ]
        return submit(Future(partial(with_outlines, result, surfaces)))

    def _save_labels(
        self, view_crops: list[ViewCrop], present: list[ActorTracker], view_frames: list[ViewFrame]
    ) -> None:
        assert self.job.labels
        owners = self._segmenter.labels(
            view_crops, [each.last_seen() for each in present], self._random
        )
        numbers = [self._names.index(each.actor.name) + 1 for each in present]
        labels = {
            view_crop.name: footage_labels(view_crop, own, numbers)
            for view_crop, own in zip(view_crops, owners)
        }
        for view_frame in view_frames:
            write_labels(
                self.job.labels, self._frame, view_frame, labels.get(view_frame.camera.name)
            )
