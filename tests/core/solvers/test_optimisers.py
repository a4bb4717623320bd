"""One battery for every optimiser, on a plain function."""

import numpy as np
import pytest

from rigtrace.core.job.choices import OPTIMISERS
from rigtrace.core.solvers.optimisers import optimiser
from rigtrace.core.solvers.optimisers.problem import Problem, resampled

OTHERS = list(OPTIMISERS)[1:]


@pytest.mark.parametrize("name", OTHERS)
def test_it_nears_the_minimum_within_its_evaluations(name):
    goal, spent = np.array([1.0, -20, 0.1, 0.5]), []
    spreads = np.abs(goal)

    def energy(steps):
        spent.append(len(steps))
        return (((steps - goal) / spreads) ** 2).sum(1)

    random = np.random.default_rng(0)
    found = optimiser(name)(Problem(energy, 1500, spreads, np.zeros((1, 4)), lambda: goal, random))
    assert sum(spent) == (0 if name == "icp" else 1500)
    assert np.abs((found.step - goal) / spreads).max() < 0.3
    assert np.abs(found.particles.mean(0) / spreads).max() < 0.2


def test_resampling_is_in_proportion():
    drawn = resampled(np.arange(4), np.array([0, 1, 6, 3.0]), 20, np.random.default_rng(0))
    assert np.bincount(drawn).tolist() == [0, 2, 12, 6]
