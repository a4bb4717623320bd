"""Who is on the set: finds actors who are new or lost, and sets aside those who have gone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..body.skeleton import Pose
from ..errors import RigtraceError
from ..job.records import DOUBTFUL, Notice
from .actor_tracker import ActorTracker
from .initialisation.reinitialisation import candidates
from .multi_actor_solver import MultiActorSolver, Solvers
from .stopwatch import Stopwatch

_RETRY_SECONDS = 0.25  # of footage, between searches for an actor who is lost
_MOSTLY, _WHOLLY = 0.3, 0.6  # of the outline unexplained; the first, beyond the usual
_COASTING = 3  # frames that an actor alone keeps moving when wholly lost
_SAME_PLACE = 0.12  # metres between the middles of two bodies


@dataclass(frozen=True, eq=False)
class FrameSolution:
    solvers: Solvers  # by actor, each with its final pose
    notices: list[Notice]


def solve_frame(solver: MultiActorSolver, first: bool, watch: Stopwatch) -> FrameSolution:
    """Solve all the actors, then reinitialise those who are new or lost."""
    everyone = solver.actor_trackers
    new = [each for each in everyone if first and each.actor.find_start]
    present = [each for each in everyone if not each.absent and each not in new]
    recovery = _Recovery(solver, first, present, solver.solve(present, watch))
    with watch("global"):
        # The worst first, for it may have spoilt the others' fit.
        worst = sorted(everyone, key=lambda one: -recovery.solvers[one].fit_score.outlier_ratio)
        for each in worst:
            if each in new:
                recovery.place(each)
            else:
                recovery.recover_if_lost(each)
    return FrameSolution(recovery.solvers, recovery.notices)


class _Recovery:
    """A frame's best solution so far, and the steps that replace it with a better one."""

    def __init__(
        self, solver: MultiActorSolver, first: bool, present: list[ActorTracker], solvers: Solvers
    ) -> None:
        self._solver, self._first, self.present, self.solvers = solver, first, present, solvers
        self.notices: list[Notice] = []

    def place(self, actor_tracker: ActorTracker) -> None:
        if not self._find(actor_tracker, required=True):
            raise RigtraceError(
                f"No first pose was found for '{actor_tracker.actor.name}': two cameras must "
                f"show the actor in frame {self._solver.frame}, and a rig that is not human needs "
                "masks or plates. Check the calibration, or pose the rig by hand."
            )

    def recover_if_lost(self, actor_tracker: ActorTracker) -> None:
        if not (self.solvers[actor_tracker].is_lost or self._intrudes(actor_tracker)):
            return
        frame, name = self._solver.frame, actor_tracker.actor.name
        if not actor_tracker.free_bones(frame)[actor_tracker.body_model.roots].all():
            return
        due = actor_tracker.state.lost_frames % self._interval(actor_tracker) == 0
        if (
            due
            and self._solver.settings.global_search
            and self._find(actor_tracker, required=False)
        ):
            self.notices.append(
                Notice(f"'{name}' was lost, and found afresh in frame {frame}.", warning=True)
            )
        elif actor_tracker in self.present and not self._first and self._has_gone(actor_tracker):
            self.present.remove(actor_tracker)
            self.solvers = self._solver.solve(self.present, Stopwatch())
            self.notices.append(
                Notice(
                    f"No camera shows '{name}' from frame {frame}: it is carried, in doubt.",
                    warning=True,
                )
            )

    @staticmethod
    def _interval(actor_tracker: ActorTracker) -> int:
        return max(1, round(_RETRY_SECONDS * actor_tracker.job.fps))

    def _has_gone(self, actor_tracker: ActorTracker) -> bool:
        """With others about it goes at once, or it would take over their pixels."""
        unexplained = self.solvers[actor_tracker].fit_score.outlier_ratio
        if len(self.present) > 1:
            return self._mostly_wrong(actor_tracker) or self._intrudes(actor_tracker)
        return unexplained > _WHOLLY and actor_tracker.state.lost_frames >= _COASTING

    def _mostly_wrong(self, actor_tracker: ActorTracker) -> bool:
        solver = self.solvers[actor_tracker]
        return solver.fit_score.outlier_ratio > solver.baseline_outlier_ratio + _MOSTLY

    def _intrudes(self, actor_tracker: ActorTracker) -> bool:
        """It stands where another does, who fits better there."""
        own = self.solvers[actor_tracker]
        return actor_tracker in self.present and any(
            self.solvers[other].fit_score.outlier_ratio < own.fit_score.outlier_ratio
            and np.linalg.norm(self.solvers[other].posed_body.centre - own.posed_body.centre)
            < _SAME_PLACE * own.body_model.unit
            for other in self.present
        )

    def _candidates(self, actor_tracker: ActorTracker) -> Iterator[list[Pose]]:
        multi_actor_solver = self._solver
        if actor_tracker.absent:  # it may only have been hidden
            yield actor_tracker.poses[-1:]
        others = [
            self.solvers[each].posed_body for each in self.present if each is not actor_tracker
        ]
        # The search on silhouettes takes seconds, so it is tried ever more seldom.
        tries = actor_tracker.state.lost_frames // self._interval(actor_tracker)
        thorough = self._mostly_wrong(actor_tracker) and tries & (tries - 1) == 0
        yield from candidates(
            actor_tracker,
            multi_actor_solver.frame,
            multi_actor_solver.view_frames,
            others,
            multi_actor_solver.random,
            thorough,
        )

    def _find(self, actor_tracker: ActorTracker, required: bool) -> bool:
        """Solve the frame again from poses found afresh for one actor, and keep the best."""
        present = [
            each
            for each in self._solver.actor_trackers
            if each in self.present or each is actor_tracker
        ]
        found = fitting = False
        for readings in self._candidates(actor_tracker):
            for pose in readings:
                kept, before = actor_tracker.restart(pose), (self.present, self.solvers)
                self.present, self.solvers = present, self._solver.solve(present, Stopwatch())
                trial = self.solvers[actor_tracker]
                fits = not (self._mostly_wrong(actor_tracker) or self._intrudes(actor_tracker))
                if (required and not found) or (fits and trial.beats(before[1][actor_tracker])):
                    found, fitting = True, fits
                    if fits and trial.fit_score.doubt.max() < DOUBTFUL:
                        break
                else:
                    actor_tracker.take_back(kept)
                    self.present, self.solvers = before
            if fitting:
                break
        return found
