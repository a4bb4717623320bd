"""What every optimiser is given, and what it returns. A pose is a step (D,) from the prediction."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ..annealing import Energy

LAYERS = 15  # of annealing
_CARRIED_PARTICLES = 50  # that go on to the next frame


@dataclass(frozen=True, eq=False)
class Problem:
    """One frame's energy, with the budget and the starting distribution for its search."""

    energy: Energy
    evaluations: int  # of the energy that may be spent
    sigmas: Floats  # (D,) standard deviations of the prediction's error
    carried: Floats  # (N, D) the last frame's particles, about its estimate
    closest_points: Callable[[], Floats]  # the step to the nearest fit of the contours
    random: np.random.Generator

    def diffused(self, count: int) -> Floats:
        """(count, D) particles: the carried ones, diffused. The first is the prediction."""
        particles = self.carried[np.arange(count) % len(self.carried)]
        particles = particles + self.random.normal(size=particles.shape) * self.sigmas
        particles[0] = 0
        return particles


@dataclass(frozen=True, eq=False)
class Solution:
    """The estimate, and the particles to carry to the next frame."""

    step: Floats  # (D,)
    particles: Floats  # (N, D) about `step`

    @classmethod
    def single(cls, step: Floats) -> "Solution":
        """A point estimate, with one particle."""
        return cls(step, np.zeros((1, len(step))))

    @classmethod
    def weighted(
        cls, particles: Floats, weights: Floats, random: np.random.Generator
    ) -> "Solution":
        """The weighted mean, and a sample of the distribution."""
        mean = np.average(particles, axis=0, weights=weights)
        return cls(mean, resampled(particles, weights, _CARRIED_PARTICLES, random) - mean)


def resampled(
    particles: Floats, weights: Floats, count: int, random: np.random.Generator
) -> Floats:
    """Systematic resampling: each particle comes as often as its weight says, give or take one."""
    sums = np.cumsum(weights)
    return particles[np.searchsorted(sums, (np.arange(count) + random.random()) / count * sums[-1])]
