"""The particle filter: diffuse, weight once, resample."""

from ..annealing import boltzmann_weights
from .problem import Problem, Solution

_SURVIVAL = 0.01  # the effective fraction of particles that the weighting keeps


def pf(problem: Problem) -> Solution:
    """The weighted mean of the diffused particles."""
    particles = problem.diffused(problem.evaluations)
    weights = boltzmann_weights(problem.energy(particles), _SURVIVAL)
    return Solution.weighted(particles, weights, problem.random)
