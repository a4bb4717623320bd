"""Attempts in which the user's optimiser and likelihoods take the place of the usual ones."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Bools, Floats
from ...body.articulation import Articulation
from ...body.body_model import PosedBody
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
from ..global_search.chain_search import chains
from ..global_search.limb_search import LimbSearch, Views
from ..pose_solver import PoseSolver

EVALUATIONS = 3000  # a frame: the paper's 200 particles in 15 layers
DEFAULT_LIKELIHOODS = ("hamming",)
_PRIOR_WEIGHT = 2e-4  # of a unit of the prior's energy, beside the likelihoods
_LEAST_TRAVEL = 0.0025  # metres by which a spread moves what hangs from its bone
_WIDEST = 0.05  # radians, for that alone
_LEARNING = 0.3  # for the prediction's mean square error
_REPEATED = 0.2  # of that; the rest is the optimiser's own noise, which would feed on itself
_UNSTEADY = 0.15  # of the predicted step, by which it may be off
_SLIPPED = 0.1  # radians by which a misaligned limb is taken to be off
_ICP_SLACK, _ICP_FLOOR, _ICP_STEPS = 0.06, 0.012, 15  # metres
_LOST_SPREAD, _LOST_PRIOR = 0.2, 1.2  # radians, on a limb that is searched


def _least_spreads(actor: PosedBody, articulation: Articulation) -> Floats:
    """(D,) that move the body alike: a turn of the trunk is smaller than one of a hand."""
    body_model = actor.body_model
    carried = (
        body_model.skeleton.ancestry[articulation.rotated][:, body_model.limbs]
        * body_model.proxy.areas
    )
    arms = actor.points - actor.posed.joints()[articulation.rotated, None]
    levers = np.sqrt((carried * (arms**2).sum(-1)).sum(1) / (carried.sum(1) + 1e-30))
    levers = np.append(levers, [articulation.stride * body_model.metres] * len(articulation.moved))
    return np.repeat(np.minimum(_LEAST_TRAVEL * body_model.unit / (levers + 1e-30), _WIDEST), 3)


def _energy(likelihoods: Sequence[Likelihood], pose: Pose, prior: PosePrior) -> Energy:
    def energy(steps: Floats) -> Floats:
        channels = prior.articulation.channels(pose, steps)
        return combined(likelihoods, *channels) + _PRIOR_WEIGHT * prior.energies(*channels)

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
    So is a frame with the artist's pins, and one that gives the likelihoods nothing to go on.
    """

    @property
    def _applies(self) -> bool:
        context = self.context
        return bool(context.past) and all(pin.frame != context.frame for pin in context.actor.pins)

    def fitted(self, pose: Pose, prior: PosePrior, rough: bool) -> Pose:
        context, chain = self.context, prior.articulation
        if self.particles is not None and not rough and len(context.present_actors) < 2:
            return pose  # only telling actors apart changes the evidence between rounds
        usable = self.usable_likelihoods()
        if not (self._applies and usable and len(chain)):
            return super().fitted(pose, prior, rough)
        whole = self.body_model.articulation
        free = np.isin(whole.bones, chain.bones)
        state = context.state.optimiser
        errors = (
            np.zeros(len(whole)) if state.prediction_variance is None else state.prediction_variance
        )
        particles = np.zeros((1, len(whole))) if state.particles is None else state.particles
        assert context.past
        speeds = chain.difference(context.past.posed.pose, prior.expected)
        errors = _REPEATED * errors[free] + (_UNSTEADY * speeds) ** 2
        problem = Problem(
            _energy(usable, pose, prior),
            EVALUATIONS,
            np.sqrt(_least_spreads(self.posed_body, chain) ** 2 + errors),
            particles[:, free].astype(float),
            lambda: chain.difference(pose, self._closest_points(pose, prior)),
            context.random,
        )
        solution = optimiser(context.job.settings.optimizer)(problem)
        self.particles = np.zeros((len(solution.particles), len(whole)), np.float32)
        self.particles[:, free] = solution.particles
        pose, limits = chain.advance(pose, solution.step), self.body_model.limits
        return limits.clamp(pose, chain.mask(chain.rotated)) if limits else pose

    def _closest_points(self, pose: Pose, prior: PosePrior) -> Pose:
        terms, unit = list(self.contours.views.values()), self.body_model.unit
        problem = PoseProblem(self.body_model, self.context.skin, terms, prior)
        return minimise(problem, pose, _ICP_SLACK * unit, _ICP_STEPS, _ICP_FLOOR * unit)

    def update_state(self) -> None:
        super().update_state()
        if self.particles is not None:
            state, whole = self.context.state.optimiser, self.body_model.articulation
            squares = whole.difference(self.prior.expected, self.pose) ** 2
            misaligned = self.fit_score.doubt > DOUBTFUL
            for limb in chains(self.body_model, misaligned, whole.mask(whole.rotated), False):
                squares += limb[whole.bones] * _SLIPPED**2
            before = squares if state.prediction_variance is None else state.prediction_variance
            state.prediction_variance = (before + _LEARNING * (squares - before)).astype("f4")
            state.particles = self.particles


class ChosenLimbSearch(LimbSearch):
    """Searches by the chosen likelihoods first. It is mixed in before a method's own search."""

    solver: ChosenLikelihoods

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
        prior = self.solver.prior.derived(chain, self.solver.prior.expected, _LOST_PRIOR)
        spreads, random = _least_spreads(self.solver.posed_body, chain), self.context.random
        # A limb that is lost may be anywhere, so half of the particles owe nothing to its pose.
        starts = np.zeros((EVALUATIONS // LAYERS, len(chain)))
        if not len(chain.moved):
            anywhere = self.body_model.anatomy.take(chain.rotated).sample(len(starts[1::2]), random)
            turns = rotations.between(self.solver.pose.rotations[chain.rotated], anywhere)
            starts[1::2] = turns.reshape(len(turns), -1)
        problem = Problem(
            _energy(usable, self.solver.pose, prior),
            EVALUATIONS,
            spreads * _LOST_SPREAD / np.median(spreads),
            starts,
            lambda: np.zeros(len(chain)),
            random,
        )
        self.accept_if_better(chain.advance(self.solver.pose, optimiser("isa")(problem).step), 0)
        self.solver.searched |= bones
