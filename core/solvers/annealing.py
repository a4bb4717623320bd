"""Interacting simulated annealing: global minimisation with a population of particles."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..arrays import Floats

Energy: TypeAlias = Callable[[Floats], Floats]  # particles (N, D) → (N,)

_SURVIVAL = 0.2  # the effective fraction of particles that each weighting keeps
_MUTATION = 0.35  # of the population's covariance
_MIN_SIGMA = 0.01  # of the noise added to each entry, in the particles' units


def boltzmann_weights(energies: Floats, survival: float = _SURVIVAL) -> Floats:
    """Weights exp(-β·E) (N,), at most 1, with β such that (Σw)² / Σw² is `survival` times N."""
    excess = energies - energies.min()
    betas = np.geomspace(0.05, 500, 40)[:, None] / (np.median(excess) + 1e-30)
    weights = np.exp(-betas * excess)
    effective = weights.sum(1) ** 2 / (weights**2).sum(1)
    return weights[np.abs(effective - survival * len(energies)).argmin()]


def anneal(
    energy: Energy, particles: Floats, iterations: int, random: np.random.Generator
) -> tuple[Floats, float]:
    """The best particle (D,) that was tried, and its energy, starting from particles (N, D)."""
    best, lowest = particles[0], np.inf
    for _ in range(iterations):
        energies = energy(particles)
        if energies.min() < lowest:
            best, lowest = particles[energies.argmin()], float(energies.min())
        # A particle stays with the probability of its weight; otherwise a drawn one replaces it.
        weights, count = boltzmann_weights(energies), len(particles)
        drawn = random.choice(count, count, p=weights / weights.sum())
        particles = particles[np.where(random.random(count) < weights, np.arange(count), drawn)]
        # Differences between particles have twice the population's covariance, whatever its rank.
        differences = particles[random.permutation(count)] - particles[random.permutation(count)]
        scales = np.sqrt(_MUTATION / 2) * random.normal(size=(count, 1))
        particles = (
            particles + scales * differences + _MIN_SIGMA * random.normal(size=particles.shape)
        )
        particles[0] = best
    return best, lowest
