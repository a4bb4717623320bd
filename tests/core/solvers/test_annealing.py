import numpy as np
import pytest

from rigtrace.core.solvers.annealing import anneal


def test_annealing_passes_by_local_minima(random):
    def energy(points):
        return ((points - 2) ** 2 + 3 * (1 - np.cos(2 * np.pi * (points - 2)))).sum(1)

    best, lowest = anneal(energy, random.normal(0, 2, (300, 3)), 15, random)
    assert best == pytest.approx([2, 2, 2], abs=0.05)
    assert lowest == pytest.approx(energy(best[None])[0])
