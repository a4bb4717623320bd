"""The poses of all the actors in one frame: a rough round, then a fine one on sharper labels."""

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
from .global_search.unexplained_pixels import reclaim
from .pose_solver import PoseSolver
from .segmentation import Segmenter
from .stopwatch import Stopwatch

Solvers: TypeAlias = dict[ActorTracker, PoseSolver]


@dataclass(frozen=True, eq=False)
class MultiActorSolver:
    frame: int
    actor_trackers: Sequence[ActorTracker]
    view_frames: Sequence[ViewFrame]
    before: dict[str, ViewCrop]  # the last frame's shots, by view
    segmenter: Segmenter
    settings: Settings
    random: np.random.Generator

    def solve(self, present: Sequence[ActorTracker], watch: Stopwatch) -> Solvers:
        """Those who are not `present` stay as they are, and are given no footage."""
        with watch("evidence"):
            present_actors = {each.actor.name: each.expect(self.frame) for each in present}
            framed = [each.framed(self.frame) for each in present]
            view_crops = self._cropper(framed).crop(self.view_frames) if present else []
            solvers = {
                each: self._begin(each, present, view_crops, present_actors)
                for each in self.actor_trackers
            }
        together, searching = len(present) > 1, self.settings.global_search
        some = view_subset(view_crops, self.frame)
        for rough in (True, False):
            if together:
                with watch("segmentation"):
                    self.segmenter.separate(
                        some if rough else view_crops,
                        list(present_actors.values()),
                        rough,
                        self.random,
                    )
            for actor_tracker, solver in solvers.items():
                with watch("local"):
                    solver.fit(rough)
                if searching and not rough:
                    with watch("global"):
                        actor_tracker.search_limbs(solver)
                if actor_tracker in present:
                    present_actors[actor_tracker.actor.name] = solver.posed_body
            if together and searching and rough:
                with watch("global"):
                    mixtures = self.segmenter.mixtures(list(present_actors.values()))
                    reclaim([solvers[each] for each in present], some, mixtures)
                present_actors |= {each.actor.name: solvers[each].posed_body for each in present}
            if rough and present:
                with watch("evidence"):
                    foreseen = [each.foresee(self.frame, solvers[each]) for each in present]
                    self._cropper(foreseen).crop_next(self.view_frames)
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
            own = actor_tracker.last_seen()
            others = [
                each.last_seen() for each in present if each is not actor_tracker and each.poses
            ]
            past = PreviousFrame(self.before, own.posed, own.skin, others)
        return actor_tracker.begin(self.frame, view_crops, past, present_actors, self.random)
