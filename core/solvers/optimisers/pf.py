"""The particle filter: diffuse, weigh once, resample."""

from ..annealing import weigh
from .problem import Problem, Solution

_SURVIVAL = 0.01


def pf(problem: Problem) -> Solution:
    particles = problem.scattered(problem.evaluations)
    weights = weigh(problem.energy(particles), _SURVIVAL)
    return Solution.weighted(particles, weights, problem.random)
