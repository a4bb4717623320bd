from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.solvers.slope_limit import SlopeLimit


def slopes(proxy, offsets):
    a, b = proxy.topology.edges.T
    rest = proxy.skin.rest
    return np.linalg.norm(offsets[a] - offsets[b], axis=1) / np.linalg.norm(
        rest[a] - rest[b], axis=1
    )


def test_gentle_offsets_are_left_as_they_are(body_model):
    offsets = 0.2 * body_model.proxy.skin.rest + [1, 2, 3]
    assert np.array_equal(SlopeLimit(body_model.proxy, 0.3).applied(offsets), offsets)


def test_rough_offsets_meet_the_limit_and_keep_their_mean(body_model, random):
    proxy = body_model.proxy
    offsets = random.normal(0.01, 0.03, (len(proxy), 3))
    limited = SlopeLimit(proxy, 0.3).applied(offsets)
    assert slopes(proxy, limited).max() < 0.33 < slopes(proxy, offsets).mean()
    assert proxy.areas @ limited == pytest.approx(proxy.areas @ offsets)


def test_vertices_that_are_not_captured_stay(body_model, random):
    free = random.random(len(body_model.proxy)) < 0.8
    offsets = random.normal(0, 0.03, (len(free), 3)) * free[:, None]
    limited = SlopeLimit(replace(body_model.proxy, capturable=free), 0.3).applied(offsets)
    assert limited[free].any()
    assert not limited[~free].any()
