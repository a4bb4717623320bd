"""One actor through the frames: predict, fit locally, search where that fails, refine the surface."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools
from ..evidence.shot import Shot
from ..formats.job import Actor, Job
from ..formats.records import DOUBTFUL, ActorPlan, ActorResult
from ..model.figure import Figure
from ..model.skeleton import Pose
from ..solvers.gauss_newton import PoseProblem, minimise
from ..terms.contours import ContourCue
from ..terms.cue import Cue, Memory, Moment, Past
from ..terms.priors import PosePrior
from .doubt import Verdict, judge
from .methods import Method
from .prediction import HISTORY, predict
from .search import chains, search
from .surface import Surface

_ACCELERATION = 150.0  # radians / s² that a joint is not surprised by
_LEAST_SPREAD, _MOST_SPREAD = 0.03, 0.6  # radians from the prediction
_ROUGH_SLACK, _FINE_SLACK = 0.06, 0.012  # metres
_ROUGH_STEPS, _FINE_STEPS = 5, 5
_PATIENCE = 0.9  # how much of a misfit that search could not mend is put up with in the next frame


@dataclass(eq=False)
class Attempt:
    """One actor's frame while it is being solved."""

    moment: Moment
    contours: ContourCue
    cues: list[Cue]
    prior: PosePrior
    pose: Pose

    def fitted(self, pose: Pose, rough: bool, prior: PosePrior | None = None) -> Pose:
        figure = self.moment.figure
        terms = [term for cue in self.cues for term in cue.terms(figure.posed(pose), rough)]
        problem = PoseProblem(figure, self.moment.skin, terms, prior or self.prior)
        if rough:
            return minimise(
                problem, pose, _ROUGH_SLACK * figure.unit, _ROUGH_STEPS, _FINE_SLACK * figure.unit
            )
        return minimise(problem, pose, _FINE_SLACK * figure.unit, _FINE_STEPS)

    def judged(self, pose: Pose) -> Verdict:
        figure = self.moment.figure
        return judge(
            figure, list(self.contours.views.values()), figure.posed(pose).points(self.moment.skin)
        )


class Performer:
    def __init__(self, actor: Actor, job: Job, method: Method) -> None:
        self.actor, self.settings, self.method = actor, job.settings, method
        self.figure = Figure(actor.body, actor.start)
        self.memory: Memory = {}
        self.surface = Surface(self.figure, self.memory)
        self.poses: deque[Pose] = deque(maxlen=HISTORY)
        self.start = actor.start
        stride = abs(job.frames[1] - job.frames[0]) if len(job.frames) > 1 else 1
        self._spread = float(
            np.clip(_ACCELERATION * (stride / job.fps) ** 2, _LEAST_SPREAD, _MOST_SPREAD)
        )

    def plan(self) -> ActorPlan:
        articulation, proxy = self.figure.articulation, self.figure.proxy
        solved = (articulation.mask(bones) for bones in (articulation.rotated, articulation.moved))
        return ActorPlan(*solved, proxy.carry_indices, proxy.carry_weights)

    def free_bones(self, frame: int) -> Bools:
        hold, articulation = self.actor.holds.get(frame), self.figure.articulation
        return articulation.mask(articulation.bones) & ~(hold.bones if hold else np.False_)

    def predict(self, frame: int) -> Pose:
        pose = predict(self.figure.articulation, list(self.poses)) if self.poses else self.start
        hold = self.actor.holds.get(frame)
        return pose.with_bones(hold.bones, hold.pose) if hold else pose

    def begin(
        self, frame: int, predicted: Pose, shots: list[Shot], before: dict[str, Shot]
    ) -> Attempt:
        """Gather this frame's cues; `before` are the last frame's shots."""
        figure, surface = self.figure, self.surface
        past = (
            Past(before, figure.posed(self.poses[-1]), surface.captured()) if self.poses else None
        )
        moment = Moment(
            frame,
            self.actor,
            figure,
            shots,
            figure.posed(predicted),
            surface.carried(),
            surface.spreads,
            past,
            self.memory,
        )
        cues = [kind(moment) for kind in self.method.cues]
        contours = ContourCue(moment)  # last: other cues may bring silhouettes
        spread = self._spread if len(self.poses) > 1 else _MOST_SPREAD
        prior = PosePrior(
            figure, figure.articulation.only(self.free_bones(frame)), predicted, spread
        )
        return Attempt(moment, contours, [contours, *cues], prior, predicted)

    def fit(self, attempt: Attempt) -> None:
        for _ in range(1 if self.poses else 3):
            attempt.pose = attempt.fitted(attempt.pose, rough=True)
        attempt.pose = attempt.fitted(attempt.pose, rough=False)

    def mend(self, attempt: Attempt, random: np.random.Generator) -> tuple[Verdict, Bools]:
        """Search the misaligned chains; returns the verdict then, and the bones searched."""
        figure, verdict = self.figure, attempt.judged(attempt.pose)
        searched = np.zeros(len(figure.skeleton), bool)
        endured = _PATIENCE * self.memory.get("endured", np.zeros(len(searched)))
        misaligned = verdict.doubt > np.maximum(DOUBTFUL, endured)
        if self.settings.global_search and misaligned.any():
            views = [(term.window, term.silhouette) for term in attempt.contours.views.values()]
            for bones in chains(figure, misaligned, self.free_bones(attempt.moment.frame)):
                chain = figure.articulation.only(bones)
                prior = PosePrior(figure, chain, attempt.prior.expected, 2 * _MOST_SPREAD)
                found = search(figure, views, attempt.pose, prior, random)
                found = attempt.fitted(
                    found, rough=False, prior=PosePrior(figure, chain, found, _MOST_SPREAD)
                )
                searched |= bones
                if (better := attempt.judged(found)).cost < verdict.cost:
                    attempt.pose, verdict = found, better
            endured = np.where(searched, 1.3 * verdict.doubt, endured)
        self.memory["endured"] = endured.astype(np.float32)
        return verdict, searched

    def finish(self, attempt: Attempt, verdict: Verdict, searched: Bools) -> ActorResult:
        posed = self.figure.posed(attempt.pose)
        if self.settings.surface:
            self.surface.refine(
                posed,
                [term for cue in attempt.cues for term in cue.surface_terms(posed)],
                verdict.doubt,
            )
        for cue in attempt.cues:
            cue.learn(posed, verdict.doubt)
        self.poses.append(attempt.pose)
        offsets = self.surface.offsets if self.settings.surface else None
        return ActorResult(attempt.pose, offsets, 1000 * verdict.fit, verdict.doubt, searched)
