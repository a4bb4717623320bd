"""Who is on the set: finds actors who are new or lost, and sets aside those who have gone."""

from collections.abc import Iterator

import numpy as np

from ..body.skeleton import Pose
from ..errors import RigtraceError
from ..job.records import DOUBTFUL, Notice
from .actor_tracker import Performer
from .initialisation.reinitialisation import candidates
from .multi_actor_solver import Attempts, Ensemble
from .stopwatch import Stopwatch

_RETRY_SECONDS = 0.25  # of footage, between searches for an actor who is lost
_MOSTLY, _WHOLLY = 0.3, 0.6  # of the outline unexplained; the first, beyond the usual
_COASTING = 3  # frames that an actor alone keeps moving when wholly lost
_SAME_PLACE = 0.12  # metres between the middles of two bodies


class Recovery:
    """One frame's solution, with `notices` about it."""

    def __init__(self, ensemble: Ensemble, first: bool, watch: Stopwatch) -> None:
        self._ensemble, self._first = ensemble, first
        self.notices: list[Notice] = []
        everyone = ensemble.performers
        self._unplaced = [each for each in everyone if first and each.actor.find_start]
        self.present = [each for each in everyone if not each.absent and each not in self._unplaced]
        self.attempts: Attempts = ensemble.solve(self.present, watch)
        with watch("global"):
            # The worst first, for it may have spoilt the others' fit.
            for each in sorted(everyone, key=lambda one: -self.attempts[one].verdict.unexplained):
                if each in self._unplaced:
                    self._place(each)
                elif self.attempts[each].astray or self._intrudes(each):
                    self._recover(each)

    def _place(self, performer: Performer) -> None:
        if not self._find(performer, required=True):
            raise RigtraceError(
                f"No first pose was found for '{performer.actor.name}': two cameras must show the "
                f"actor in frame {self._ensemble.frame}, and a rig that is not human needs masks "
                "or plates. Check the calibration, or pose the rig by hand."
            )

    def _recover(self, performer: Performer) -> None:
        frame, name = self._ensemble.frame, performer.actor.name
        if not performer.free_bones(frame)[performer.figure.roots].all():
            return
        due = performer.frames_astray % self._interval(performer) == 0
        if due and self._ensemble.settings.global_search and self._find(performer, required=False):
            self.notices.append(
                Notice(f"'{name}' was lost, and found afresh in frame {frame}.", warning=True)
            )
        elif performer in self.present and not self._first and self._has_gone(performer):
            self.present.remove(performer)
            self.attempts = self._ensemble.solve(self.present, Stopwatch())
            self.notices.append(
                Notice(
                    f"No camera shows '{name}' from frame {frame}: it is carried, in doubt.",
                    warning=True,
                )
            )

    @staticmethod
    def _interval(performer: Performer) -> int:
        return max(1, round(_RETRY_SECONDS * performer.job.fps))

    def _has_gone(self, performer: Performer) -> bool:
        """With others about it goes at once, or it would take over their pixels."""
        unexplained = self.attempts[performer].verdict.unexplained
        if len(self.present) > 1:
            return self._mostly_wrong(performer) or self._intrudes(performer)
        return unexplained > _WHOLLY and performer.frames_astray >= _COASTING

    def _mostly_wrong(self, performer: Performer) -> bool:
        attempt = self.attempts[performer]
        return attempt.verdict.unexplained > attempt.usual + _MOSTLY

    def _intrudes(self, performer: Performer) -> bool:
        """It stands where another does, who fits better there."""
        own = self.attempts[performer]
        return performer in self.present and any(
            self.attempts[other].verdict.unexplained < own.verdict.unexplained
            and np.linalg.norm(self.attempts[other].placed.middle - own.placed.middle)
            < _SAME_PLACE * own.figure.unit
            for other in self.present
        )

    def _candidates(self, performer: Performer) -> Iterator[list[Pose]]:
        ensemble = self._ensemble
        if performer.absent:  # it may only have been hidden
            yield performer.poses[-1:]
        others = [self.attempts[each].placed for each in self.present if each is not performer]
        # The search on silhouettes takes seconds, so it is tried ever more seldom.
        tries = performer.frames_astray // self._interval(performer)
        thorough = self._mostly_wrong(performer) and tries & (tries - 1) == 0
        yield from candidates(
            performer, ensemble.frame, ensemble.exposures, others, ensemble.random, thorough
        )

    def _find(self, performer: Performer, required: bool) -> bool:
        """Solve the frame again from poses found afresh for one actor, and keep the best."""
        present = [
            each for each in self._ensemble.performers if each in self.present or each is performer
        ]
        found = fitting = False
        for readings in self._candidates(performer):
            for pose in readings:
                kept, before = performer.restart(pose), (self.present, self.attempts)
                self.present, self.attempts = present, self._ensemble.solve(present, Stopwatch())
                trial = self.attempts[performer]
                fits = not (self._mostly_wrong(performer) or self._intrudes(performer))
                if (required and not found) or (fits and trial.beats(before[1][performer])):
                    found, fitting = True, fits
                    if fits and trial.verdict.doubt.max() < DOUBTFUL:
                        break
                else:
                    performer.take_back(kept)
                    self.present, self.attempts = before
            if fitting:
                break
        return found
