import numpy as np
from scipy.ndimage import maximum_filter

from rigtrace.core.evidence.colour import colour_histogram


def test_a_colour_is_rare_if_none_beside_it_is_common(random):
    counts = (random.random((8, 24, 24)) ** 4000).astype(np.float32)
    plain = maximum_filter(counts, 3) < colour_histogram._MIN_BIN_FRACTION
    assert (
        np.array_equal(colour_histogram._rare_bins(counts), 255 * plain) and 0.5 < plain.mean() < 1
    )
