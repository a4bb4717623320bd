"""One actor's pose in one frame: local optimisation, then global search where that fails."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..body.body_model import Placed
from ..body.skeleton import Pose
from ..evidence.silhouettes.silhouette import Silhouette
from ..geometry.roi_camera import Window
from ..job.records import DOUBTFUL
from ..solvers.gauss_newton import PoseProblem, minimise
from ..terms.contour_term import ContourCue
from ..terms.fit_scoring import judge
from ..terms.landmark_term import JointCue
from ..terms.pose_prior import PosePrior
from ..terms.support.cue import Cue, CueMaker, Moment, Verdict
from .global_search.chain_search import chains, least_seen, search
from .global_search.limb_swaps import swapped, twins
from .global_search.network_proposals import ask, proposals
from .surface_capture import Surface

_ROUGH_SLACK, _FINE_SLACK = 0.06, 0.012  # metres
_ROUGH_STEPS, _POLISH_STEPS = 10, 5
_FIRST_ROUNDS = 3  # a first pose is rougher than a prediction
_SEARCH_SPREAD = 1.2  # radians from the prediction
_PATIENCE = 0.9  # how much of a misfit that search could not mend is put up with in the next frame
_GLIMPSE = 1.0  # contour samples a view
_UNEASY = 0.8
_CROSSING = 2.0  # of the distance between the limbs' roots
_GUESSWORK = 6.0  # more, for a guessed silhouette
_CLEAR_GAIN = 1.5
_CONSULT_SECONDS = 0.1
_CLEARLY_WORSE = 1.3
_SUSPICIOUS = 1.5  # doubt at which a contour may be that of another limb altogether
# Shares of the contours that are unexplained:
_USUAL, _ASTRAY, _HOPELESS = 0.2, 0.07, 0.7
_HABITUATION = 0.1
_CLEARLY_BETTER = 0.7


Views: TypeAlias = Sequence[tuple[Window, Silhouette]]


class Attempt:
    """A method with other solvers overrides `fit`, `mend` or `capture`."""

    def __init__(self, moment: Moment, kinds: Sequence[CueMaker], prior: PosePrior) -> None:
        self.moment, self.figure, self.prior = moment, moment.figure, prior
        self._cues = [kind(moment) for kind in kinds]
        self.contours: ContourCue  # from `fit` on
        roles = self.figure.roles or {}
        ends = [bone for role, bone in roles.items() if role.endswith(("hand", "foot"))]
        self._ends = self.figure.articulation.mask(np.array(ends, int))
        self.pose = prior.expected
        self._support: tuple[Pose, Floats] | None = None
        self.verdict: Verdict  # from `fit` on
        self.foreseen: Floats | None = None  # the next pose, as channels (J, 10)
        self.searched = np.zeros(len(self.figure.skeleton), bool)
        # By bone, what a search could not mend: its doubt, and the area of pixels that may be its.
        self.endured, self.unclaimed = (
            _PATIENCE * moment.memory.get(name, np.zeros(len(self.searched)))
            for name in ("endured", "unclaimed")
        )

    @property
    def cues(self) -> list[Cue]:
        return [self.contours, *self._cues]

    @property
    def placed(self) -> Placed:
        return Placed(
            self.moment.actor.name, self.figure, self.figure.posed(self.pose), self.moment.skin
        )

    def fit(self, rough: bool) -> None:
        """One round of local optimisation, on the silhouettes as they are now."""
        self.contours = ContourCue(self.moment)
        first = 1 if self.moment.past else _FIRST_ROUNDS
        for _ in range(first if rough else self.moment.job.settings.effort.fine_rounds):
            self.pose = self.fitted(self.pose, self.prior, rough)
        if not rough:
            self.verdict = self.judged(self.pose)

    def seen(self, bones: Ints) -> float:
        """How many samples of these bones' outlines lie on a contour, in an average view."""
        if self._support is None or self._support[0] is not self.pose:
            self._support = self.pose, self.judged(self.pose).support
        return float(self._support[1][bones].sum()) / max(len(self.contours.views), 1)

    def jump(self, bones: Bools, pose: Pose) -> None:
        """Take these bones (J,) from another pose, and expect them there."""
        self.pose = self.pose.with_bones(bones, pose)
        self.prior.expected = self.prior.expected.with_bones(bones, pose)

    def mend(self) -> None:
        """Look further afield for the limbs that may be wrong, and keep what fits better."""
        free = self.prior.articulation
        if len(free):
            self._search(free.mask(free.bones))
            self._consult(free.mask(free.bones))
            self._uncross(free.mask(free.bones))

    def _search(self, free: Bools) -> None:
        figure = self.figure
        threshold = DOUBTFUL if self.moment.sharply_outlined else _SUSPICIOUS
        views = [(term.window, term.silhouette) for term in self.contours.enough()]
        misaligned = self.verdict.doubt > np.maximum(threshold, self.endured)
        # Two guessed silhouettes are matched better by a wrong limb as often as by the right one.
        if len(views) < (1 if self.moment.sharply_outlined else 3) or not misaligned.any():
            return
        self._consider(self.pose, 0)  # often the fit has only not gone far enough
        misaligned = self.verdict.doubt > np.maximum(threshold, self.endured)
        limbs = chains(figure, misaligned, free)
        for bones in limbs:
            self._search_chain(bones, views)
        if self.moment.sharply_outlined:  # in guessed silhouettes, the fault is mostly theirs
            self._search_further(misaligned, limbs, free, views)
        self.endured = np.where(misaligned, _CLEARLY_WORSE * self.verdict.doubt, self.endured)

    def _search_further(
        self, misaligned: Bools, tried: Sequence[Bools], free: Bools, views: Views
    ) -> None:
        """A search can miss, or the contours may be those of a limb that is out of sight."""
        missed = self.searched & (self.verdict.doubt > _SUSPICIOUS)
        for bones in chains(self.figure, missed, free, whole_body=False):
            self._search_chain(bones, views)
        if (self.verdict.doubt[misaligned] > _SUSPICIOUS).any():
            hidden = least_seen(self.figure, self.verdict.support, free)
            if hidden.any() and not any((hidden == bones).all() for bones in tried):
                self._search_chain(hidden, views)

    def _search_chain(self, bones: Bools, views: Views) -> None:
        prior = PosePrior(
            self.figure, self.prior.articulation.only(bones), self.prior.expected, _SEARCH_SPREAD
        )
        self._consider(
            search(self.figure, views, self.pose, prior, self.moment.random), _CLEAR_GAIN
        )
        self.searched |= bones

    def _uncross(self, free: Bools) -> None:
        """Try twin limbs the other way round, where they fit badly or have just been searched."""
        suspect = (self.verdict.doubt > np.maximum(_UNEASY, self.endured)) | self.searched
        if not (self.moment.sharply_outlined and suspect.any()):
            return
        joints = self.placed.posed.joints()
        for a, b in twins(self.figure, free):
            gap = np.linalg.norm(joints[a] - joints[b], axis=1)
            if suspect[a | b].any() and gap[1:].min() < _CROSSING * gap[0]:
                self._consider(swapped(self.placed, a, b), _CLEAR_GAIN / 2)

    def _consult(self, free: Bools) -> None:
        """Try the pose network's joints: now and then, and when a limb is in much doubt."""
        moment = self.moment
        running = [cue for cue in self._cues if isinstance(cue, JointCue)]
        due = moment.frame % max(1, round(_CONSULT_SECONDS * moment.job.fps)) == 0
        doubted = bool((self.verdict.doubt > _SUSPICIOUS).any())
        detections = None
        if running and (doubted or due or len(moment.shots) < 3):
            detections = running[0].detections
        elif not running and moment.job.settings.detector:
            out_of_sight = len(moment.company) > 1 and (self.hidden & free & self._ends).any()
            if (doubted and self.searched.any()) or (due and out_of_sight):
                detections = ask(moment, self.placed)
        if detections is None:
            return
        for limb, pose in proposals(self.placed, detections, free):
            # Against its own masks, or no contour at all, the network need only fit about as well.
            trusted = running or (self.hidden & limb & self._ends).any()
            self._consider(
                self.pose.with_bones(limb, pose), (-1 if trusted else 1) * _CLEAR_GAIN / 2
            )

    def _consider(self, pose: Pose, gain: float) -> None:
        """Take the pose, polished, if it explains that many more contour samples a view."""
        pose = self.polished(pose)
        verdict = self.judged(pose)
        if not self.moment.sharply_outlined and gain >= 0:
            gain += _GUESSWORK
        if verdict.cost < self.verdict.cost - gain * max(len(self.contours.views), 1):
            self.pose, self.verdict = pose, verdict

    def capture(self, surface: Surface) -> None:
        """Refine the surface in the final pose. That of a lost actor only relaxes."""
        posed, first = self.figure.posed(self.pose), self.moment.past is None
        cues = [] if self.astray and not first else self.cues
        surface.refine(posed, [term for cue in cues for term in cue.surface_terms(posed)], first)

    @property
    def hidden(self) -> Bools:
        """(J,) the bones of which the contours show next to nothing, nor of any below."""
        shown = self.figure.skeleton.ancestry @ self.verdict.support
        limbs = ~self.figure.articulation.mask(self.figure.roots)
        return limbs & (shown < _GLIMPSE * len(self.contours.views))

    @property
    def usual(self) -> float:
        """The share of the contours that this actor leaves unexplained even when it is tracked."""
        return float(self.moment.memory.get("usual", [_USUAL])[0])

    @property
    def astray(self) -> bool:
        """Much more is wrong than usual: the trunk is lost, or several limbs."""
        return self.verdict.unexplained > min(_ASTRAY + _CLEARLY_WORSE * self.usual, _HOPELESS)

    def remember(self) -> None:
        """What has to be put up with, so that the same misfit is not searched in every frame."""
        rate = _HABITUATION if "usual" in self.moment.memory else 1.0
        usual = self.usual + rate * (min(self.verdict.unexplained, 0.5) - self.usual)
        self.moment.memory["usual"] = np.array([usual], np.float32)
        if self.foreseen is not None:
            self.moment.memory["foreseen"] = self.foreseen
        self.moment.memory["hidden"] = self.hidden.astype(np.float32)
        self.moment.memory["endured"] = self.endured.astype(np.float32)
        self.moment.memory["unclaimed"] = self.unclaimed.astype(np.float32)

    def beats(self, other: "Attempt") -> bool:
        return self.verdict.unexplained < _CLEARLY_BETTER * other.verdict.unexplained

    def fitted(self, pose: Pose, prior: PosePrior, rough: bool) -> Pose:
        if not len(prior.articulation):
            return pose
        figure, posed = self.figure, self.figure.posed(pose)
        terms = [term for cue in self.cues for term in cue.terms(posed, rough)]
        problem, fine = (
            PoseProblem(figure, self.moment.skin, terms, prior),
            _FINE_SLACK * figure.unit,
        )
        if rough:
            return minimise(problem, pose, _ROUGH_SLACK * figure.unit, _ROUGH_STEPS, fine)
        return minimise(problem, pose, fine, self.moment.job.settings.effort.fine_steps)

    def polished(self, found: Pose) -> Pose:
        """By contours first: the other cues took their start from the pose that was wrong."""
        figure, unit = self.figure, self.figure.unit
        prior = PosePrior(figure, self.prior.articulation, found, _SEARCH_SPREAD / 2)
        problem = PoseProblem(figure, self.moment.skin, self.contours.enough(), prior)
        found = minimise(problem, found, _ROUGH_SLACK * unit / 2, _POLISH_STEPS, _FINE_SLACK * unit)
        return self.fitted(found, prior, rough=False)

    def judged(self, pose: Pose) -> Verdict:
        posed, views = self.figure.posed(pose), list(self.contours.views.values())
        verdicts = () if views else filter(None, (cue.judge(posed) for cue in self._cues))
        return next(iter(verdicts), None) or judge(
            self.figure, views, posed.points(self.moment.skin)
        )


AttemptMaker: TypeAlias = Callable[[Moment, Sequence[CueMaker], PosePrior], Attempt]
