"""Solves all actors' poses in one frame: a rough round, then a fine one on finer segmentation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..body.body_model import PosedBody
from ..evidence.frames.frame_reader import ViewFrame
from ..evidence.roi.cropping import RoiCropper
from ..evidence.roi.view_crop import ViewCrop, view_subset
from ..job.job import Settings
from ..terms.support.frame_context import PreviousFrame
from .actor_tracker import ActorTracker
from .global_search.unexplained_pixels import search_unexplained_pixels
from .pose_solver import PoseSolver
from .segmentation import Segmenter
from .stopwatch import Stopwatch

Solvers: TypeAlias = dict[ActorTracker, PoseSolver]


@dataclass(frozen=True, eq=False)
class MultiActorSolver:
    """The inputs of one frame, which recovery may solve several times."""

    frame: int
    actor_trackers: Sequence[ActorTracker]
    view_frames: Sequence[ViewFrame]
    previous_crops: dict[str, ViewCrop]  # the previous frame's crops, by view
    segmenter: Segmenter
    settings: Settings
    random: np.random.Generator

    def solve(self, present: Sequence[ActorTracker], stopwatch: Stopwatch) -> Solvers:
        """A fitted solver for each actor. Those not `present` keep their pose and get no views."""
        with stopwatch("evidence"):
            present_actors = {each.actor.name: each.predicted_body(self.frame) for each in present}
            roi_bodies = [each.roi_body(self.frame) for each in present]
            view_crops = self._cropper(roi_bodies).crop(self.view_frames) if present else []
            solvers = {
                each: self._begin(each, present, view_crops, present_actors)
                for each in self.actor_trackers
            }
        several_actors, searching = len(present) > 1, self.settings.global_search
        rough_crops = view_subset(view_crops, self.frame)
        for rough in (True, False):
            if several_actors:
                with stopwatch("segmentation"):
                    self.segmenter.separate(
                        rough_crops if rough else view_crops,
                        list(present_actors.values()),
                        rough,
                        self.random,
                    )
            for actor_tracker, solver in solvers.items():
                with stopwatch("local"):
                    solver.fit(rough)
                if searching and not rough:
                    with stopwatch("global"):
                        actor_tracker.search_limbs(solver)
                if actor_tracker in present:
                    present_actors[actor_tracker.actor.name] = solver.posed_body
            if several_actors and searching and rough:
                with stopwatch("global"):
                    mixtures = self.segmenter.mixtures(list(present_actors.values()))
                    search_unexplained_pixels(
                        [solvers[each] for each in present], rough_crops, mixtures
                    )
                present_actors |= {each.actor.name: solvers[each].posed_body for each in present}
            if rough and present:
                with stopwatch("evidence"):
                    next_roi_bodies = [
                        each.predict_next_roi_body(self.frame, solvers[each]) for each in present
                    ]
                    self._cropper(next_roi_bodies).crop_next(self.view_frames)
        return solvers

    def _cropper(self, actors: Sequence[PosedBody]) -> RoiCropper:
        names = sorted(each.actor.name for each in self.actor_trackers)
        return RoiCropper(actors, names, self.settings.effort.actor_pixels)

    def _begin(
        self,
        actor_tracker: ActorTracker,
        present: Sequence[ActorTracker],
        view_crops: list[ViewCrop],
        present_actors: dict[str, PosedBody],
    ) -> PoseSolver:
        if actor_tracker not in present:
            return actor_tracker.absent_solver(self.frame, present_actors, self.random)
        past = None
        if actor_tracker.poses:
            own = actor_tracker.last_tracked_body()
            others = [
                each.last_tracked_body()
                for each in present
                if each is not actor_tracker and each.poses
            ]
            past = PreviousFrame(
                self.frame - actor_tracker.job.step,
                self.previous_crops,
                own.posed,
                own.skin,
                others,
            )
        return actor_tracker.begin(self.frame, view_crops, past, present_actors, self.random)
