import numpy as np
import pytest

from rigtrace.core.postprocess import shape_compression


@pytest.mark.parametrize("tolerance", [0.002, 1e-5, 1e-12])
def test_noise_with_long_tails_takes_at_most_a_shape_a_frame(tolerance):
    offsets = 1e-4 * np.random.default_rng(0).standard_t(2, (30, 9000)).astype(np.float32)
    shapes, weights = shape_compression.fit_new_shapes(offsets, tolerance)
    misses = np.linalg.norm((offsets - weights.T @ shapes).reshape(30, -1, 3), axis=-1)
    assert misses.max() <= max(15 * tolerance, 1e-6)
    assert 0 < len(shapes) <= 30 and np.abs(weights).max() <= 1
