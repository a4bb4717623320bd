import numpy as np
import pytest

from rigtrace.core.terms.contour_term import match_both_ways


def test_matching_finds_the_cheapest_pairs(random):
    a, b = (random.uniform(0, 50, (4, count)).astype(np.float32) for count in (70, 131))
    costs = (((a[:, :, None] - b[:, None]).T * [1, 1, 0.5, 0.5]) ** 2).sum(-1).T
    forward, backward = match_both_ways(a, b, 0.5)
    assert costs[np.arange(70), forward] == pytest.approx(costs.min(1), rel=1e-3)
    assert costs[backward, np.arange(131)] == pytest.approx(costs.min(0), rel=1e-3)
