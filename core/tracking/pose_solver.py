"""One actor's pose in one frame: local optimisation, then global search where that fails."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..body.body_model import PosedBody
from ..body.skeleton import Pose
from ..evidence.silhouettes.silhouette import Silhouette
from ..geometry.roi_camera import RoiCamera
from ..job.records import DOUBTFUL
from ..solvers.gauss_newton import PoseProblem, minimise
from ..terms.contour_term import ContourCue
from ..terms.fit_scoring import score_fit
from ..terms.landmark_term import LandmarkCue
from ..terms.pose_prior import PosePrior
from ..terms.support.cue import Cue, CueFactory, FitScore, FrameContext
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


Views: TypeAlias = Sequence[tuple[RoiCamera, Silhouette]]


class PoseSolver:
    """A method with other solvers overrides `fit`, `search_limbs` or `capture`."""

    def __init__(
        self, context: FrameContext, kinds: Sequence[CueFactory], prior: PosePrior
    ) -> None:
        self.context, self.body_model, self.prior = context, context.body_model, prior
        self._cues = [kind(context) for kind in kinds]
        self.contours: ContourCue  # from `fit` on
        roles = self.body_model.roles or {}
        ends = [bone for role, bone in roles.items() if role.endswith(("hand", "foot"))]
        self._ends = self.body_model.articulation.mask(np.array(ends, int))
        self.pose = prior.expected
        self._support: tuple[Pose, Floats] | None = None
        self.fit_score: FitScore  # from `fit` on
        self.foreseen: Floats | None = None  # the next pose, as channels (J, 10)
        self.searched = np.zeros(len(self.body_model.skeleton), bool)
        # By bone, what a search could not mend: its doubt, and the area of pixels that may be its.
        self.tolerated_error, self.tolerated_area = (
            _PATIENCE * context.memory.get(name, np.zeros(len(self.searched)))
            for name in ("endured", "unclaimed")
        )

    @property
    def cues(self) -> list[Cue]:
        return [self.contours, *self._cues]

    @property
    def posed_body(self) -> PosedBody:
        return PosedBody(
            self.context.actor.name,
            self.body_model,
            self.body_model.posed(self.pose),
            self.context.skin,
        )

    def fit(self, rough: bool) -> None:
        """One round of local optimisation, on the silhouettes as they are now."""
        self.contours = ContourCue(self.context)
        first = 1 if self.context.past else _FIRST_ROUNDS
        for _ in range(first if rough else self.context.job.settings.effort.fine_rounds):
            self.pose = self.fitted(self.pose, self.prior, rough)
        if not rough:
            self.fit_score = self.score(self.pose)

    def seen(self, bones: Ints) -> float:
        """How many samples of these bones' outlines lie on a contour, in an average view."""
        if self._support is None or self._support[0] is not self.pose:
            self._support = self.pose, self.score(self.pose).support
        return float(self._support[1][bones].sum()) / max(len(self.contours.views), 1)

    def jump(self, bones: Bools, pose: Pose) -> None:
        """Take these bones (J,) from another pose, and expect them there."""
        self.pose = self.pose.with_bones(bones, pose)
        self.prior.expected = self.prior.expected.with_bones(bones, pose)

    def search_limbs(self) -> None:
        """Look further afield for the limbs that may be wrong, and keep what fits better."""
        free = self.prior.articulation
        if len(free):
            self._search(free.mask(free.bones))
            self._consult(free.mask(free.bones))
            self._uncross(free.mask(free.bones))

    def _search(self, free: Bools) -> None:
        body_model = self.body_model
        threshold = DOUBTFUL if self.context.has_exact_silhouettes else _SUSPICIOUS
        views = [(term.roi, term.silhouette) for term in self.contours.enough()]
        misaligned = self.fit_score.doubt > np.maximum(threshold, self.tolerated_error)
        # Two guessed silhouettes are matched better by a wrong limb as often as by the right one.
        if len(views) < (1 if self.context.has_exact_silhouettes else 3) or not misaligned.any():
            return
        self._consider(self.pose, 0)  # often the fit has only not gone far enough
        misaligned = self.fit_score.doubt > np.maximum(threshold, self.tolerated_error)
        limbs = chains(body_model, misaligned, free)
        for bones in limbs:
            self._search_chain(bones, views)
        if self.context.has_exact_silhouettes:  # in guessed silhouettes, the fault is mostly theirs
            self._search_further(misaligned, limbs, free, views)
        self.tolerated_error = np.where(
            misaligned, _CLEARLY_WORSE * self.fit_score.doubt, self.tolerated_error
        )

    def _search_further(
        self, misaligned: Bools, tried: Sequence[Bools], free: Bools, views: Views
    ) -> None:
        """A search can miss, or the contours may be those of a limb that is out of sight."""
        missed = self.searched & (self.fit_score.doubt > _SUSPICIOUS)
        for bones in chains(self.body_model, missed, free, whole_body=False):
            self._search_chain(bones, views)
        if (self.fit_score.doubt[misaligned] > _SUSPICIOUS).any():
            hidden = least_seen(self.body_model, self.fit_score.support, free)
            if hidden.any() and not any((hidden == bones).all() for bones in tried):
                self._search_chain(hidden, views)

    def _search_chain(self, bones: Bools, views: Views) -> None:
        prior = PosePrior(
            self.body_model,
            self.prior.articulation.only(bones),
            self.prior.expected,
            _SEARCH_SPREAD,
        )
        self._consider(
            search(self.body_model, views, self.pose, prior, self.context.random), _CLEAR_GAIN
        )
        self.searched |= bones

    def _uncross(self, free: Bools) -> None:
        """Try twin limbs the other way round, where they fit badly or have just been searched."""
        suspect = (self.fit_score.doubt > np.maximum(_UNEASY, self.tolerated_error)) | self.searched
        if not (self.context.has_exact_silhouettes and suspect.any()):
            return
        joints = self.posed_body.posed.joints()
        for a, b in twins(self.body_model, free):
            gap = np.linalg.norm(joints[a] - joints[b], axis=1)
            if suspect[a | b].any() and gap[1:].min() < _CROSSING * gap[0]:
                self._consider(swapped(self.posed_body, a, b), _CLEAR_GAIN / 2)

    def _consult(self, free: Bools) -> None:
        """Try the pose network's joints: now and then, and when a limb is in much doubt."""
        context = self.context
        running = [cue for cue in self._cues if isinstance(cue, LandmarkCue)]
        due = context.frame % max(1, round(_CONSULT_SECONDS * context.job.fps)) == 0
        doubted = bool((self.fit_score.doubt > _SUSPICIOUS).any())
        detections = None
        if running and (doubted or due or len(context.view_crops) < 3):
            detections = running[0].detections
        elif not running and context.job.settings.detector:
            out_of_sight = (
                len(context.present_actors) > 1 and (self.hidden & free & self._ends).any()
            )
            if (doubted and self.searched.any()) or (due and out_of_sight):
                detections = ask(context, self.posed_body)
        if detections is None:
            return
        for limb, pose in proposals(self.posed_body, detections, free):
            # Against its own masks, or no contour at all, the network need only fit about as well.
            trusted = running or (self.hidden & limb & self._ends).any()
            self._consider(
                self.pose.with_bones(limb, pose), (-1 if trusted else 1) * _CLEAR_GAIN / 2
            )

    def _consider(self, pose: Pose, gain: float) -> None:
        """Take the pose, polished, if it explains that many more contour samples a view."""
        pose = self.polished(pose)
        fit_score = self.score(pose)
        if not self.context.has_exact_silhouettes and gain >= 0:
            gain += _GUESSWORK
        if fit_score.cost < self.fit_score.cost - gain * max(len(self.contours.views), 1):
            self.pose, self.fit_score = pose, fit_score

    def capture(self, surface: Surface) -> None:
        """Refine the surface in the final pose. That of a lost actor only relaxes."""
        posed, first = self.body_model.posed(self.pose), self.context.past is None
        cues = [] if self.is_lost and not first else self.cues
        surface.refine(posed, [term for cue in cues for term in cue.surface_terms(posed)], first)

    @property
    def hidden(self) -> Bools:
        """(J,) the bones of which the contours show next to nothing, nor of any below."""
        shown = self.body_model.skeleton.ancestry @ self.fit_score.support
        limbs = ~self.body_model.articulation.mask(self.body_model.roots)
        return limbs & (shown < _GLIMPSE * len(self.contours.views))

    @property
    def usual(self) -> float:
        """The share of the contours that this actor leaves unexplained even when it is tracked."""
        return float(self.context.memory.get("usual", [_USUAL])[0])

    @property
    def is_lost(self) -> bool:
        """Much more is wrong than usual: the trunk is lost, or several limbs."""
        return self.fit_score.outlier_ratio > min(_ASTRAY + _CLEARLY_WORSE * self.usual, _HOPELESS)

    def remember(self) -> None:
        """What has to be put up with, so that the same misfit is not searched in every frame."""
        rate = _HABITUATION if "usual" in self.context.memory else 1.0
        usual = self.usual + rate * (min(self.fit_score.outlier_ratio, 0.5) - self.usual)
        self.context.memory["usual"] = np.array([usual], np.float32)
        if self.foreseen is not None:
            self.context.memory["foreseen"] = self.foreseen
        self.context.memory["hidden"] = self.hidden.astype(np.float32)
        self.context.memory["endured"] = self.tolerated_error.astype(np.float32)
        self.context.memory["unclaimed"] = self.tolerated_area.astype(np.float32)

    def beats(self, other: "PoseSolver") -> bool:
        return self.fit_score.outlier_ratio < _CLEARLY_BETTER * other.fit_score.outlier_ratio

    def fitted(self, pose: Pose, prior: PosePrior, rough: bool) -> Pose:
        if not len(prior.articulation):
            return pose
        body_model, posed = self.body_model, self.body_model.posed(pose)
        terms = [term for cue in self.cues for term in cue.terms(posed, rough)]
        problem, fine = (
            PoseProblem(body_model, self.context.skin, terms, prior),
            _FINE_SLACK * body_model.unit,
        )
        if rough:
            return minimise(problem, pose, _ROUGH_SLACK * body_model.unit, _ROUGH_STEPS, fine)
        return minimise(problem, pose, fine, self.context.job.settings.effort.fine_steps)

    def polished(self, found: Pose) -> Pose:
        """By contours first: the other cues took their start from the pose that was wrong."""
        body_model, unit = self.body_model, self.body_model.unit
        prior = PosePrior(body_model, self.prior.articulation, found, _SEARCH_SPREAD / 2)
        problem = PoseProblem(body_model, self.context.skin, self.contours.enough(), prior)
        found = minimise(problem, found, _ROUGH_SLACK * unit / 2, _POLISH_STEPS, _FINE_SLACK * unit)
        return self.fitted(found, prior, rough=False)

    def score(self, pose: Pose) -> FitScore:
        posed, views = self.body_model.posed(pose), list(self.contours.views.values())
        fit_scores = () if views else filter(None, (cue.score_fit(posed) for cue in self._cues))
        return next(iter(fit_scores), None) or score_fit(
            self.body_model, views, posed.points(self.context.skin)
        )


SolverFactory: TypeAlias = Callable[[FrameContext, Sequence[CueFactory], PosePrior], PoseSolver]
