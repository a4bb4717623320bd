"""Mixins that solve and search poses with the user's choice of optimiser and likelihoods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats
from ...body.articulation import Articulation
from ...body.body_model import PosedBody
from ...body.limb_chains import limb_chains
from ...body.skeleton import Pose
from ...geometry import rotations
from ...job.records import DOUBTFUL
from ...solvers.annealing import Energy
from ...solvers.gauss_newton import PoseProblem, minimise
from ...solvers.optimisers import optimiser
from ...solvers.optimisers.problem import LAYERS, Problem
from ...terms.likelihoods import likelihood
from ...terms.likelihoods.likelihood import Likelihood, LikelihoodInputs, combined
from ...terms.pose_prior import PosePrior
from ..global_search.limb_search import LimbSearch, Views
from ..pose_solver import PoseSolver

EVALUATIONS = 3000  # a frame: the paper's 200 particles in 15 layers
DEFAULT_LIKELIHOODS = ("hamming",)


@dataclass(frozen=True)
class OptimiserSolverOptions:
    """The search range that the optimiser is given, and the settings of ICP."""

    prior_weight: float = 2e-4  # of the prior's energy, relative to the likelihoods
    min_displacement: float = 0.0025  # metres that one sigma of a bone moves its subtree, at least
    max_floor_sigma: float = 0.05  # radians: the cap on the sigma that this requires
    variance_rate: float = 0.3  # a frame, of the prediction's running mean square error
    # The fraction of it used; the rest is optimiser noise, which would feed back.
    variance_gain: float = 0.2
    step_error: float = 0.15  # the prediction's error, as a fraction of the predicted step
    misaligned_error: float = 0.1  # radians by which a misaligned limb is taken to be off
    icp_scale: float = 0.06  # metres: the robust scale that ICP starts at
    icp_min_scale: float = 0.012  # metres: the robust scale that it shrinks to
    icp_iterations: int = 15  # at most
    search_sigma: float = 0.2  # radians: the median sigma of a limb that is searched
    search_prior_sigma: float = 1.2  # radians from the prediction, for that limb


_OPTIONS = OptimiserSolverOptions()


def _min_sigmas(actor: PosedBody, articulation: Articulation) -> Floats:
    """Sigmas (D,) that each move the body equally far: smaller for the trunk than for a hand."""
    body_model = actor.body_model
    subtree_areas = (
        body_model.skeleton.ancestry[articulation.rotated][:, body_model.limbs]
        * body_model.proxy.areas
    )
    arms = actor.points - actor.posed.joints()[articulation.rotated, None]
    levers = np.sqrt((subtree_areas * (arms**2).sum(-1)).sum(1) / (subtree_areas.sum(1) + 1e-30))
    levers = np.append(levers, [articulation.stride * body_model.metres] * len(articulation.moved))
    return np.repeat(
        np.minimum(
            _OPTIONS.min_displacement * body_model.unit / (levers + 1e-30), _OPTIONS.max_floor_sigma
        ),
        3,
    )


def _energy(likelihoods: Sequence[Likelihood], pose: Pose, prior: PosePrior) -> Energy:
    def energy(steps: Floats) -> Floats:
        channels = prior.articulation.channels(pose, steps)
        return combined(likelihoods, *channels) + _OPTIONS.prior_weight * prior.energies(*channels)

    return energy


class ChosenLikelihoods(PoseSolver):
    """Makes and updates the chosen likelihoods. It is mixed in before a method's solver."""

    particles: Floats | None = None  # (N, D) over all solved bones, once the optimiser has run

    def _likelihoods(self) -> list[Likelihood]:
        inputs = LikelihoodInputs(self.context)
        names = dict.fromkeys(self.context.job.settings.likelihoods or DEFAULT_LIKELIHOODS)
        return [likelihood(name)(inputs) for name in names]

    def usable_likelihoods(self) -> list[Likelihood]:
        return [each for each in self._likelihoods() if each.has_evidence]

    def update_state(self) -> None:
        super().update_state()
        if not self.is_lost or not self.context.past:
            for each in self._likelihoods():
                each.learn(self.pose)


class ChosenOptimiser(ChosenLikelihoods):
    """Solves the whole pose by the chosen optimiser.

    A first frame is solved as usual, for it starts from a rough pose and has no colours learned.
    So is a frame with the artist's pins, and one that has no evidence for the likelihoods.
    """

    @property
    def _applies(self) -> bool:
        context = self.context
        return bool(context.past) and all(pin.frame != context.frame for pin in context.actor.pins)

    def optimise_pose(self, pose: Pose, prior: PosePrior, rough: bool) -> Pose:
        context, chain = self.context, prior.articulation
        if self.particles is not None and not rough and len(context.present_actors) < 2:
            return pose  # only telling actors apart changes the evidence between rounds
        usable = self.usable_likelihoods()
        if not (self._applies and usable and len(chain)):
            return super().optimise_pose(pose, prior, rough)
        whole = self.body_model.articulation
        free = np.isin(whole.bones, chain.bones)
        state = context.state.optimiser
        variances = (
            np.zeros(len(whole)) if state.prediction_variance is None else state.prediction_variance
        )
        particles = np.zeros((1, len(whole))) if state.particles is None else state.particles
        assert context.past
        predicted_step = chain.difference(context.past.posed.pose, prior.expected)
        variances = (
            _OPTIONS.variance_gain * variances[free] + (_OPTIONS.step_error * predicted_step) ** 2
        )
        problem = Problem(
            _energy(usable, pose, prior),
            EVALUATIONS,
            np.sqrt(_min_sigmas(self.posed_body, chain) ** 2 + variances),
            particles[:, free].astype(float),
            lambda: chain.difference(pose, self._icp_pose(pose, prior)),
            context.random,
        )
        solution = optimiser(context.job.settings.optimizer)(problem)
        self.particles = np.zeros((len(solution.particles), len(whole)), np.float32)
        self.particles[:, free] = solution.particles
        pose, limits = chain.advance(pose, solution.step), self.body_model.limits
        return limits.clamp(pose, chain.mask(chain.rotated)) if limits else pose

    def _icp_pose(self, pose: Pose, prior: PosePrior) -> Pose:
        terms, unit = list(self.contours.views.values()), self.body_model.unit
        problem = PoseProblem(self.body_model, self.context.skin, terms, prior)
        return minimise(
            problem,
            pose,
            _OPTIONS.icp_scale * unit,
            _OPTIONS.icp_iterations,
            _OPTIONS.icp_min_scale * unit,
        )

    def update_state(self) -> None:
        super().update_state()
        if self.particles is not None:
            state, whole = self.context.state.optimiser, self.body_model.articulation
            squares = whole.difference(self.prior.expected, self.pose) ** 2
            misaligned = self.fit_score.doubt > DOUBTFUL
            for limb in limb_chains(self.body_model, misaligned, whole.mask(whole.rotated), False):
                squares += limb[whole.bones] * _OPTIONS.misaligned_error**2
            before = squares if state.prediction_variance is None else state.prediction_variance
            state.prediction_variance = (
                before + _OPTIONS.variance_rate * (squares - before)
            ).astype("f4")
            state.particles = self.particles


class ChosenLimbSearch(LimbSearch):
    """Searches by the chosen likelihoods first. It is mixed in before a method's own search."""

    solver: ChosenLikelihoods
    needs_exact_silhouettes = False

    def run(self) -> None:
        if self.solver.particles is None:  # or else the optimiser has searched the whole pose
            super().run()

    def search_chain(self, bones: Bools, views: Views) -> None:
        if usable := self.solver.usable_likelihoods():
            self._search_by(usable, bones)
        if not usable or self.solver.fit_score.doubt[bones].max() > DOUBTFUL:
            super().search_chain(bones, views)

    def _search_by(self, usable: Sequence[Likelihood], bones: Bools) -> None:
        chain = self.solver.prior.articulation.only(bones)
        prior = self.solver.prior.derived(
            chain, self.solver.prior.expected, _OPTIONS.search_prior_sigma
        )
        sigmas, random = _min_sigmas(self.solver.posed_body, chain), self.context.random
        # A lost limb may be anywhere, so half of the particles come from the joints' whole range.
        starts = np.zeros((EVALUATIONS // LAYERS, len(chain)))
        if not len(chain.moved):
            uniform = self.body_model.anatomy.take(chain.rotated).sample(len(starts[1::2]), random)
            steps = rotations.between(self.solver.pose.rotations[chain.rotated], uniform)
            starts[1::2] = steps.reshape(len(steps), -1)
        problem = Problem(
            _energy(usable, self.solver.pose, prior),
            EVALUATIONS,
            sigmas * _OPTIONS.search_sigma / np.median(sigmas),
            starts,
            lambda: np.zeros(len(chain)),
            random,
        )
        self.accept_if_better(chain.advance(self.solver.pose, optimiser("isa")(problem).step), 0)
        self.solver.searched |= bones
