"""Interacting simulated annealing: good particles stay, and all mutate as the population varies.

`annealing.anneal` does this for one limb that is lost. A whole pose has more entries than there
are surviving particles, so here the covariance is kept at full rank, and the answer is the mean.
"""

from dataclasses import dataclass

import numpy as np

from ..annealing import boltzmann_weights
from .problem import LAYERS, Problem, Solution, resampled


@dataclass(frozen=True)
class InteractingAnnealingOptions:
    """Selection and mutation of the particles."""

    survival: float = 0.2  # the effective fraction of particles that each weighting keeps
    mutation: float = 0.2  # of the population's covariance
    noise: float = 0.6  # of the problem's sigmas, added to the mutation at first
    noise_decay: float = 0.9  # from layer to layer


_OPTIONS = InteractingAnnealingOptions()


def isa(problem: Problem) -> Solution:
    """The weighted mean of the last layer's particles."""
    count, random = problem.evaluations // LAYERS, problem.random
    particles = problem.diffused(count)
    weights = boltzmann_weights(problem.energy(particles), _OPTIONS.survival)
    for layer in range(LAYERS - 1):
        drawn = random.permutation(resampled(particles, weights, count, random))
        particles = np.where((random.random(count) < weights)[:, None], particles, drawn)
        mixing = random.normal(size=(count, count)) * (_OPTIONS.mutation / count) ** 0.5
        noise = (
            random.normal(size=particles.shape)
            * problem.sigmas
            * _OPTIONS.noise
            * _OPTIONS.noise_decay**layer
        )
        particles = particles + mixing @ (particles - particles.mean(0)) + noise
        weights = boltzmann_weights(problem.energy(particles), _OPTIONS.survival)
    return Solution.weighted(particles, weights, random)
