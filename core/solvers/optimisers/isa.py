"""Interacting simulated annealing: good particles stay, and all mutate as the population varies.

`annealing.anneal` does this for one limb that is lost. A whole pose has more entries than there
are surviving particles, so here the covariance is kept at full rank, and the answer is the mean.
"""

import numpy as np

from ..annealing import weigh
from .problem import LAYERS, Problem, Solution, resampled

_SURVIVAL = 0.2
_MUTATION = 0.2  # of the population's covariance
_FRESH = 0.6  # of the spreads that is added to it at first
_NARROWING = 0.9


def isa(problem: Problem) -> Solution:
    count, random = problem.evaluations // LAYERS, problem.random
    particles = problem.scattered(count)
    weights = weigh(problem.energy(particles), _SURVIVAL)
    for layer in range(LAYERS - 1):
        drawn = random.permutation(resampled(particles, weights, count, random))
        particles = np.where((random.random(count) < weights)[:, None], particles, drawn)
        mixing = random.normal(size=(count, count)) * (_MUTATION / count) ** 0.5
        noise = random.normal(size=particles.shape) * problem.spreads * _FRESH * _NARROWING**layer
        particles = particles + mixing @ (particles - particles.mean(0)) + noise
        weights = weigh(problem.energy(particles), _SURVIVAL)
    return Solution.weighted(particles, weights, random)
