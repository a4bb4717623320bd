"""Colour models of the actor and of a moving background, for few cameras (Wang et al. 2017)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...arrays import Bools, Floats
from ...body.skeleton import Pose
from ...evidence.colour.body_colours import Triangles, faces_seen
from ...evidence.colour.colour_edges import completed, find_edges, unlike_background
from ...evidence.colour.view_colours import ViewColours
from ...evidence.roi.view_crop import Shot
from ...evidence.silhouettes.contours import SPACING
from ...evidence.silhouettes.grabcut import STEP, cut_out
from ...geometry.outline import outline, project
from ...job.job import Job
from ...job.records import DOUBTFUL
from ...solvers.gauss_newton import minimise
from ...solvers.lasso import SparseMotionProblem
from ...terms.consistency_term import Consistency
from ...terms.contour_term import ContourCue
from ...terms.pose_prior import PosePrior
from ...terms.support.cue import CueMaker, Moment, Verdict
from ...thread_pool import in_parallel
from ..global_search.colour_sampling import in_doubt, sample
from ..method import Method, common_cues
from ..pose_solver import Attempt
from .clean_plates import write_clean_plates
from .reference_frames import References, colours_of, others_of

_WIDE, _NARROW = 0.06, 0.025  # metres from the outline within which edges are looked for
_GAP = 0.03  # metres from any edge at which the network's contour is used instead
_NEAR = 0.1  # radians from a pose that is about right
_SLACK, _STEPS = 0.012, 5  # metres; of the refinement
_SPARSITY = 0.1  # seconds / radian: the L1 prior's weight on a joint's speed
_CLEAR_GAIN = 1e-3  # of the consistency energy, for which a sampled pose is taken
_CLEARLY_WORSE = 2.0  # times a doubt that sampling left, before it is sampled again
_ONE_CAMERA = "With one camera, depth is a guess: the result is right only as seen from there."


def handheld(job: Job) -> Method:
    return Method(
        "handheld",
        common_cues(job, detector=not all(view.masks for view in job.views)),
        partial(HandheldAttempt, {}),
        notes=(_ONE_CAMERA,) if len(job.views) == 1 else (),
    )


class HandheldAttempt(Attempt):
    """Flow starts a pose, edges refine it, and sampling mends what is then in doubt.

    Views with masks or plates keep the silhouettes that those give.
    """

    def __init__(
        self,
        references: dict[str, References],
        moment: Moment,
        kinds: Sequence[CueMaker],
        prior: PosePrior,
    ) -> None:
        super().__init__(moment, kinds, prior)
        name, self._without = moment.actor.name, moment.job.settings.without
        if name not in references:
            references[name] = References(Triangles(moment.figure))
        self._references = references[name]
        self._bare = [
            shot for shot in moment.shots if shot.greys and not shot.foreground and not shot.given
        ]
        self._network = {shot.name: shot.silhouettes.get(name) for shot in self._bare}
        self._models: dict[str, ViewColours] = {}

    def fit(self, rough: bool) -> None:
        if rough:
            self._start()
            return
        self.pose = self._refined(self.pose, self.prior)
        self.verdict = self.judged(self.pose)

    def _start(self) -> None:
        moment, references = self.moment, self._references.at(self.moment)
        unoutlined = [shot for shot in self._bare if not self._network[shot.name]]
        if unoutlined and not moment.past:
            if len(unoutlined) == len(moment.shots):
                self.prior = self._near(self.pose)
            in_parallel(self._cut_out, unoutlined)
        super().fit(rough=True)
        if moment.shots and not references:
            self.pose = self.fitted(self.pose, self.prior, rough=False)
            references = [self._references.provisional(moment, self.pose)]
        actor, others, grid = self.placed, others_of(moment), "background" not in self._without
        models = in_parallel(lambda s: colours_of(s, references, actor, others, grid), moment.shots)
        self._models = {s.name: each for s, each in zip(moment.shots, models) if each}
        if unoutlined:
            self._find_edges(self.pose, _WIDE)
            self.pose = self.fitted(self.pose, self.prior, rough=True)

    def _near(self, pose: Pose) -> PosePrior:
        return PosePrior(self.figure, self.prior.articulation, pose, _NEAR)

    def _cut_out(self, shot: Shot) -> None:
        assert shot.colour is not None
        body = faces_seen(self.placed, others_of(self.moment), shot.window, STEP) >= 0
        if silhouette := cut_out(shot.colour, shot.window, body, self.figure.unit):
            shot.silhouettes[self.moment.actor.name] = silhouette

    def _find_edges(self, pose: Pose, reach: float) -> None:
        """Make the contours those within `reach` metres of the body in this pose."""
        figure, points = self.figure, self.figure.posed(pose).points(self.moment.skin)

        def find(shot: Shot) -> None:
            window, metre = shot.window, figure.unit / shot.window.pixel
            drawn = outline(
                project(points, window.matrix), figure.proxy.topology, SPACING, window.size
            )
            under = self._references.triangles.under[drawn.ends[:, 0]]
            edges = find_edges(self._models[shot.name], drawn, under, max(2, round(reach * metre)))
            if rough := self._network[shot.name]:
                edges = completed(edges, rough, _GAP * metre)
            shot.silhouettes[self.moment.actor.name] = edges

        in_parallel(find, [shot for shot in self._bare if shot.name in self._models])
        self.contours = ContourCue(self.moment)

    def _refined(self, pose: Pose, prior: PosePrior) -> Pose:
        """On the nearest edges, with the L1 prior beside the prior on the predicted pose."""
        self._find_edges(pose, _NARROW)
        moment, figure = self.moment, self.figure
        if not moment.past or "l1" in self._without:
            return self.fitted(pose, prior, rough=False)
        terms = [term for cue in self.cues for term in cue.terms(figure.posed(pose), False)]
        weight = _SPARSITY * moment.job.fps / abs(moment.job.step)
        problem = SparseMotionProblem(
            figure, moment.skin, terms, prior, moment.past.posed.pose, weight
        )
        return minimise(problem, pose, _SLACK * figure.unit, _STEPS)

    @cached_property
    def _consistency(self) -> Consistency:
        return Consistency(
            self.figure,
            self._references.triangles,
            list(self._models.values()),
            self.figure.posed(self.pose),
            view_view="view-view" not in self._without,
        )

    def judged(self, pose: Pose) -> Verdict:
        """A limb that has slipped onto the trunk has no outline to be wrong, but has colours."""
        verdict = super().judged(pose)
        if not self._models:
            return verdict
        colours = self._consistency.doubt(self.figure.posed(pose))
        return replace(verdict, doubt=np.maximum(verdict.doubt, colours))

    def _search(self, free: Bools) -> None:
        if "sampling" in self._without:
            return
        if not self._models:  # masks without video
            super()._search(free)
            return
        figure, consistency = self.figure, self._consistency
        doubt = self._doubt()
        if not (doubted := doubt > np.maximum(DOUBTFUL, self.endured)).any():
            return
        views = [(m.window, unlike_background(m)) for m in self._models.values() if m.background]
        for bones in in_doubt(figure, doubt * doubted, free):
            self.searched |= bones
            chain = self.prior.articulation.only(bones)
            found = sample(figure, consistency, views, chain, self.pose, self.moment.random)
            if self._is_better(found) and self._is_better(found := self._settled(found)):
                self.pose = found
        self.pose = self._refined(self.pose, self._near(self.pose))
        self.verdict = self.judged(self.pose)
        tried = doubted & self.searched
        self.endured = np.where(tried, _CLEARLY_WORSE * self._doubt(), self.endured)

    def _doubt(self) -> Floats:
        # Whole silhouettes already show what is left uncovered.
        if all(self._network.values()) or not self._models:
            return self.verdict.doubt
        suspicion = self._consistency.suspicion(self.figure.posed(self.pose))
        return np.maximum(self.verdict.doubt, suspicion)

    def _is_better(self, pose: Pose) -> bool:
        now, tried = self.figure.posed(self.pose), self.figure.posed(pose)
        energy = self._consistency.near(now, np.ones_like(self.searched))
        return energy(tried) < energy(now) - _CLEAR_GAIN

    def _settled(self, found: Pose) -> Pose:
        self._find_edges(found, _WIDE)
        return self.polished(found)

    def remember(self) -> None:
        super().remember()
        moment = self.moment
        if moment.shots:
            self._references.consider(moment, self.pose, self._doubt())
        if moment.job.clean_plates and moment.actor.name == next(iter(moment.company), None):
            write_clean_plates(moment, self._references.at(moment))
