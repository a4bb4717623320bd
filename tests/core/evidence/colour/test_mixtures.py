import numpy as np
import pytest

from rigtrace.core.evidence.colour.colour_mixtures import MAX_COLOUR_DISTANCE, distances


def test_colour_distances_rise_with_mahalanobis_to_a_cap():
    mixtures = np.array(
        [[[0.5, 50, 120, 130, 36, 9, 9], [0.5, 200, 90, 90, 100, 25, 25]]], np.float32
    )
    colours = np.array([[50, 120, 130], [56, 120, 130], [200, 100, 90], [120, 0, 0]], np.uint8)
    same, one, four, far = distances(mixtures, colours, np.zeros(4, int))
    assert four - same == pytest.approx(4 * (one - same), rel=1e-4)
    assert 0 < same < one and far == pytest.approx(MAX_COLOUR_DISTANCE)
