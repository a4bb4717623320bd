"""One actor's pose in one frame, by local optimisation of the cues' terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..body.body_model import PosedBody
from ..body.skeleton import Pose
from ..solvers.gauss_newton import PoseProblem, minimise
from ..terms.contour_term import ContourCue
from ..terms.fit_scoring import score_fit
from ..terms.pose_prior import PosePrior
from ..terms.support.cue import Cue, CueFactory, FitScore
from ..terms.support.frame_context import FrameContext
from .surface_capture import SurfaceCapture


@dataclass(frozen=True)
class PoseSolverOptions:
    """Local optimisation of one frame's pose. Lengths are for an actor of 1.75 m."""

    rough_scale: float = 0.06  # metres: the robust scale that the rough round starts at
    fine_scale: float = 0.012  # metres: the same for the fine round
    rough_iterations: int = 10
    polish_iterations: int = 5  # on the contours alone, for a pose that a search found
    polish_sigma: float = 0.6  # radians from that pose
    first_frame_rounds: int = 3  # a first pose is rougher than a prediction
    tolerance_decay: float = 0.9  # a frame, of the errors that a search could not remove
    min_support: float = 1.0  # contour samples a view, below which a limb is hidden
    initial_outlier_ratio: float = 0.2  # the baseline, until one is learned
    baseline_rate: float = 0.1  # a frame, of the baseline's running mean
    max_baseline: float = 0.5  # the largest outlier ratio that it learns from
    # The actor is lost above an outlier ratio of min(margin + factor·baseline, limit).
    lost_margin: float = 0.07
    lost_factor: float = 1.3
    lost_limit: float = 0.7
    better_factor: float = 0.7  # of another pose's outlier ratio, to count as better


_OPTIONS = PoseSolverOptions()


class PoseSolver:
    """A method with other solvers overrides `fit`, `score` or `capture`."""

    def __init__(
        self, context: FrameContext, kinds: Sequence[CueFactory], prior: PosePrior
    ) -> None:
        self.context, self.body_model, self.prior = context, context.body_model, prior
        self._cues = [kind(context) for kind in kinds]
        self.contours: ContourCue  # from `fit` on
        self.pose = prior.expected
        self._support: tuple[Pose, Floats] | None = None
        self.fit_score: FitScore  # from `fit` on
        self.next_pose: Floats | None = None  # (J, 10) channels, predicted from the rough fit
        self.searched = np.zeros(len(self.body_model.skeleton), bool)
        # (J,) what a search could not remove: doubt, and the area of unexplained pixels.
        self.tolerated_error, self.tolerated_area = (
            np.zeros(len(self.searched)) if last is None else _OPTIONS.tolerance_decay * last
            for last in (context.state.solver.tolerated_error, context.state.solver.tolerated_area)
        )

    @property
    def cues(self) -> list[Cue]:
        return [self.contours, *self._cues]

    @property
    def posed_body(self) -> PosedBody:
        return self.context.posed_body(self.body_model.posed(self.pose))

    def fit(self, rough: bool) -> None:
        """One round of local optimisation, on the silhouettes as they are now."""
        self.contours = ContourCue(self.context)
        first = 1 if self.context.past else _OPTIONS.first_frame_rounds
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

    def capture(self, surface: SurfaceCapture) -> None:
        """Refine the surface in the final pose. That of a lost actor only relaxes."""
        posed, first = self.body_model.posed(self.pose), self.context.past is None
        cues = [] if self.is_lost and not first else self.cues
        surface.refine(posed, [term for cue in cues for term in cue.surface_terms(posed)], first)

    @property
    def hidden(self) -> Bools:
        """(J,) the bones of which the contours show next to nothing, nor of any below."""
        shown = self.body_model.skeleton.ancestry @ self.fit_score.support
        limbs = ~self.body_model.articulation.mask(self.body_model.roots)
        return limbs & (shown < _OPTIONS.min_support * len(self.contours.views))

    @property
    def baseline_outlier_ratio(self) -> float:
        """The share of this actor's contours that are outliers even when it is tracked."""
        learned = self.context.state.solver.baseline_outlier_ratio
        return _OPTIONS.initial_outlier_ratio if learned is None else learned

    @property
    def is_lost(self) -> bool:
        """Whether far more contours are outliers than usual: the trunk is off, or several limbs."""
        threshold = _OPTIONS.lost_margin + _OPTIONS.lost_factor * self.baseline_outlier_ratio
        return self.fit_score.outlier_ratio > min(threshold, _OPTIONS.lost_limit)

    def update_state(self) -> None:
        """Keep this frame's errors, so that the same misfit is not searched in every frame."""
        state, baseline = self.context.state.solver, self.baseline_outlier_ratio
        rate = 1.0 if state.baseline_outlier_ratio is None else _OPTIONS.baseline_rate
        baseline += rate * (min(self.fit_score.outlier_ratio, _OPTIONS.max_baseline) - baseline)
        state.baseline_outlier_ratio = float(np.float32(baseline))
        if self.next_pose is not None:
            state.next_pose = self.next_pose
        state.hidden_bones = self.hidden
        state.tolerated_error = self.tolerated_error.astype(np.float32)
        state.tolerated_area = self.tolerated_area.astype(np.float32)

    def beats(self, other: "PoseSolver") -> bool:
        return self.fit_score.outlier_ratio < _OPTIONS.better_factor * other.fit_score.outlier_ratio

    def fitted(self, pose: Pose, prior: PosePrior, rough: bool) -> Pose:
        if not len(prior.articulation):
            return pose
        body_model, posed = self.body_model, self.body_model.posed(pose)
        terms = [term for cue in self.cues for term in cue.terms(posed, rough)]
        problem, fine = (
            PoseProblem(body_model, self.context.skin, terms, prior),
            _OPTIONS.fine_scale * body_model.unit,
        )
        if rough:
            return minimise(
                problem,
                pose,
                _OPTIONS.rough_scale * body_model.unit,
                _OPTIONS.rough_iterations,
                fine,
            )
        return minimise(problem, pose, fine, self.context.job.settings.effort.fine_steps)

    def polished(self, found: Pose) -> Pose:
        """By contours first: the other cues took their start from the pose that was wrong."""
        body_model, unit = self.body_model, self.body_model.unit
        prior = self.prior.derived(self.prior.articulation, found, _OPTIONS.polish_sigma)
        problem = PoseProblem(body_model, self.context.skin, self.contours.enough(), prior)
        found = minimise(
            problem,
            found,
            _OPTIONS.rough_scale * unit / 2,
            _OPTIONS.polish_iterations,
            _OPTIONS.fine_scale * unit,
        )
        return self.fitted(found, prior, rough=False)

    def score(self, pose: Pose) -> FitScore:
        posed, views = self.body_model.posed(pose), list(self.contours.views.values())
        fit_scores = () if views else filter(None, (cue.score_fit(posed) for cue in self._cues))
        return next(iter(fit_scores), None) or score_fit(
            self.body_model, views, posed.points(self.context.skin)
        )


SolverFactory: TypeAlias = Callable[[FrameContext, Sequence[CueFactory], PosePrior], PoseSolver]
