import itertools

import numpy as np
import pytest

from rigtrace.core.solvers.graph_cut import cut, expand


@pytest.mark.parametrize("kinds", [2, 3])
def test_expansion_against_trying_every_labelling(random, kinds):
    pairs = np.array(list(itertools.combinations(range(7), 2)))
    for _ in range(5):
        costs, weights = random.uniform(0, 3, (7, kinds)), random.uniform(0, 0.4, len(pairs))
        every = np.array(list(itertools.product(range(kinds), repeat=7)))
        labellings = np.vstack([every, expand(costs, pairs, weights)])
        energies = (
            costs[np.arange(7), labellings].sum(1)
            + (np.diff(labellings[:, pairs])[..., 0] != 0) @ weights
        )
        assert energies[-1] <= energies.min() * (1.0 if kinds == 2 else 1.1) + 1e-9


def test_the_cut_follows_an_edge_in_the_picture():
    picture, labels = np.zeros((12, 20, 3), np.uint8), np.zeros((12, 20), np.int32)
    picture[:, 13:], labels[:, 8:] = 90, 1
    open_pixels = np.zeros(labels.shape, bool)
    open_pixels[:, 2:18] = True
    found = cut(labels, open_pixels, np.zeros((open_pixels.sum(), 2)), picture)
    assert np.array_equal(found, picture[..., 0] > 0)
