"""The annealed particle filter: layers of weighing and resampling, with less noise in each."""

from ..annealing import weigh
from .problem import LAYERS, Problem, Solution, resampled

_SURVIVAL = 0.3
_NOISE = 0.6  # of the spreads, between the first layers
_NARROWING = 0.9  # of that, from layer to layer


def apf(problem: Problem) -> Solution:
    count, random = problem.evaluations // LAYERS, problem.random
    particles = problem.scattered(count)
    weights = weigh(problem.energy(particles), _SURVIVAL)
    for layer in range(1, LAYERS):
        noise = random.normal(size=particles.shape) * problem.spreads * _NOISE * _NARROWING**layer
        particles = resampled(particles, weights, count, random) + noise
        weights = weigh(problem.energy(particles), _SURVIVAL)
    return Solution.weighted(particles, weights, random)
