"""Interacting simulated annealing: a population of guesses that settles on the global minimum."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..arrays import Floats

Energy: TypeAlias = Callable[[Floats], Floats]  # particles (N, D) → (N,)

_SURVIVAL = 0.2  # the effective share of particles that each weighting keeps
_MUTATION = 0.35  # of the population's covariance
_LEAST_SPREAD = 0.01


def weigh(energies: Floats, survival: float = _SURVIVAL) -> Floats:
    """exp(-β·E), the largest being 1, with β such that (Σw)² / Σw² is `survival` of them all."""
    excess = energies - energies.min()
    betas = np.geomspace(0.05, 500, 40)[:, None] / (np.median(excess) + 1e-30)
    weights = np.exp(-betas * excess)
    effective = weights.sum(1) ** 2 / (weights**2).sum(1)
    return weights[np.abs(effective - survival * len(energies)).argmin()]


def anneal(
    energy: Energy, particles: Floats, iterations: int, random: np.random.Generator
) -> tuple[Floats, float]:
    """The best particle that was tried, and its energy."""
    best, lowest = particles[0], np.inf
    for _ in range(iterations):
        energies = energy(particles)
        if energies.min() < lowest:
            best, lowest = particles[energies.argmin()], float(energies.min())
        # A particle stays with the probability of its weight; otherwise a drawn one replaces it.
        weights, count = weigh(energies), len(particles)
        drawn = random.choice(count, count, p=weights / weights.sum())
        particles = particles[np.where(random.random(count) < weights, np.arange(count), drawn)]
        # Differences between particles have twice the population's covariance, whatever its rank.
        differences = particles[random.permutation(count)] - particles[random.permutation(count)]
        reach = np.sqrt(_MUTATION / 2) * random.normal(size=(count, 1))
        particles = (
            particles + reach * differences + _LEAST_SPREAD * random.normal(size=particles.shape)
        )
        particles[0] = best
    return best, lowest
