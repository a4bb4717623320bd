"""Failure recovery: reinitialises new or lost actors, and marks those who have left absent."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..body.skeleton import Pose
from ..errors import RigtraceError
from ..job.records import DOUBTFUL, Notice
from .actor_tracker import ActorTracker
from .initialisation.reinitialisation import candidate_poses
from .multi_actor_solver import MultiActorSolver, Solvers
from .stopwatch import Stopwatch


@dataclass(frozen=True)
class RecoveryOptions:
    """When a lost actor is searched for, and when it counts as absent."""

    retry_interval: float = 0.25  # seconds of footage between searches
    misaligned_margin: float = 0.3  # outlier ratio above the baseline, for a misaligned pose
    absent_outlier_ratio: float = 0.6  # above which an actor who is alone may have left
    min_lost_frames: int = 3  # for which that actor is still tracked before it is absent
    overlap_distance: float = 0.12  # metres between the centres of two bodies that coincide


_OPTIONS = RecoveryOptions()


@dataclass(frozen=True, eq=False)
class FrameSolution:
    """The outcome of `solve_frame`."""

    solvers: Solvers  # by actor, each with its final pose
    notices: list[Notice]


def solve_frame(solver: MultiActorSolver, first: bool, stopwatch: Stopwatch) -> FrameSolution:
    """Solve all the actors, then reinitialise those who are new or lost."""
    everyone = solver.actor_trackers
    new = [each for each in everyone if first and each.actor.find_start]
    present = [each for each in everyone if not each.absent and each not in new]
    recovery = _Recovery(solver, first, present, solver.solve(present, stopwatch))
    with stopwatch("global"):
        # The worst first, as it may have spoilt the others' fit.
        worst_first = sorted(
            everyone, key=lambda one: -recovery.solvers[one].fit_score.outlier_ratio
        )
        for each in worst_first:
            if each in new:
                recovery.initialise(each)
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

    def initialise(self, actor_tracker: ActorTracker) -> None:
        """Find the actor's first pose, or raise `RigtraceError`."""
        if not self._reinitialise(actor_tracker, required=True):
            raise RigtraceError(
                f"No first pose was found for '{actor_tracker.actor.name}': two cameras must "
                f"show the actor in frame {self._solver.frame}, and a rig that is not human needs "
                "masks or plates. Check the calibration, or pose the rig by hand."
            )

    def recover_if_lost(self, actor_tracker: ActorTracker) -> None:
        """Reinitialise a lost actor; failing that, solve without it if it has left."""
        if not (self.solvers[actor_tracker].is_lost or self._overlaps_better_actor(actor_tracker)):
            return
        frame, name = self._solver.frame, actor_tracker.actor.name
        if not actor_tracker.free_bones(frame)[actor_tracker.body_model.roots].all():
            return
        due = actor_tracker.state.lost_frames % self._retry_interval(actor_tracker) == 0
        if (
            due
            and self._solver.settings.global_search
            and self._reinitialise(actor_tracker, required=False)
        ):
            self.notices.append(
                Notice(f"'{name}' was lost, and found afresh in frame {frame}.", warning=True)
            )
        elif actor_tracker in self.present and not self._first and self._has_left(actor_tracker):
            self.present.remove(actor_tracker)
            self.solvers = self._solver.solve(self.present, Stopwatch())
            self.notices.append(
                Notice(
                    f"No camera shows '{name}' from frame {frame}: it is carried, in doubt.",
                    warning=True,
                )
            )

    @staticmethod
    def _retry_interval(actor_tracker: ActorTracker) -> int:
        return max(1, round(_OPTIONS.retry_interval * actor_tracker.job.fps))

    def _has_left(self, actor_tracker: ActorTracker) -> bool:
        """Among other actors it is dropped at once, or it would take over their pixels."""
        outlier_ratio = self.solvers[actor_tracker].fit_score.outlier_ratio
        if len(self.present) > 1:
            return self._is_misaligned(actor_tracker) or self._overlaps_better_actor(actor_tracker)
        return (
            outlier_ratio > _OPTIONS.absent_outlier_ratio
            and actor_tracker.state.lost_frames >= _OPTIONS.min_lost_frames
        )

    def _is_misaligned(self, actor_tracker: ActorTracker) -> bool:
        solver = self.solvers[actor_tracker]
        return (
            solver.fit_score.outlier_ratio
            > solver.baseline_outlier_ratio + _OPTIONS.misaligned_margin
        )

    def _overlaps_better_actor(self, actor_tracker: ActorTracker) -> bool:
        """Whether it coincides with another actor who has a lower outlier ratio."""
        own = self.solvers[actor_tracker]
        return actor_tracker in self.present and any(
            self.solvers[other].fit_score.outlier_ratio < own.fit_score.outlier_ratio
            and np.linalg.norm(self.solvers[other].posed_body.centre - own.posed_body.centre)
            < _OPTIONS.overlap_distance * own.body_model.unit
            for other in self.present
        )

    def _candidates(self, actor_tracker: ActorTracker) -> Iterator[list[Pose]]:
        multi_actor_solver = self._solver
        if actor_tracker.absent:  # it may only have been hidden
            yield actor_tracker.poses[-1:]
        others = [
            self.solvers[each].posed_body for each in self.present if each is not actor_tracker
        ]
        # The search on silhouettes takes seconds, so it backs off exponentially.
        attempts = actor_tracker.state.lost_frames // self._retry_interval(actor_tracker)
        thorough = self._is_misaligned(actor_tracker) and attempts & (attempts - 1) == 0
        yield from candidate_poses(
            actor_tracker,
            multi_actor_solver.frame,
            multi_actor_solver.view_frames,
            others,
            multi_actor_solver.random,
            thorough,
        )

    def _reinitialise(self, actor_tracker: ActorTracker, required: bool) -> bool:
        """Solve the frame again from each candidate pose of one actor, and keep the best.

        Returns whether one was accepted. If `required`, the first is accepted however it fits.
        """
        present = [
            each
            for each in self._solver.actor_trackers
            if each in self.present or each is actor_tracker
        ]
        found = found_good_fit = False
        for hypotheses in self._candidates(actor_tracker):
            for pose in hypotheses:
                history, previous = actor_tracker.restart(pose), (self.present, self.solvers)
                self.present, self.solvers = present, self._solver.solve(present, Stopwatch())
                trial = self.solvers[actor_tracker]
                fits = not (
                    self._is_misaligned(actor_tracker) or self._overlaps_better_actor(actor_tracker)
                )
                if (required and not found) or (
                    fits and trial.is_better_than(previous[1][actor_tracker])
                ):
                    found, found_good_fit = True, fits
                    if fits and trial.fit_score.doubt.max() < DOUBTFUL:
                        break
                else:
                    actor_tracker.undo_restart(history)
                    self.present, self.solvers = previous
            if found_good_fit:
                break
        return found
