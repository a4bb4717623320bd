"""The annealed particle filter: layers of weighting and resampling, with less noise in each."""

from ..annealing import boltzmann_weights
from .problem import LAYERS, Problem, Solution, resampled

_SURVIVAL = 0.3  # the effective fraction of particles that each weighting keeps
_NOISE = 0.6  # of the problem's sigmas, between the first layers
_NOISE_DECAY = 0.9  # from layer to layer


def apf(problem: Problem) -> Solution:
    """The weighted mean of the last layer's particles."""
    count, random = problem.evaluations // LAYERS, problem.random
    particles = problem.diffused(count)
    weights = boltzmann_weights(problem.energy(particles), _SURVIVAL)
    for layer in range(1, LAYERS):
        noise = random.normal(size=particles.shape) * problem.sigmas * _NOISE * _NOISE_DECAY**layer
        particles = resampled(particles, weights, count, random) + noise
        weights = boltzmann_weights(problem.energy(particles), _SURVIVAL)
    return Solution.weighted(particles, weights, random)
