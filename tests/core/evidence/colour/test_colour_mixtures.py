import numpy as np
import pytest

from rigtrace.core.evidence.colour import colour_mixtures


def test_colour_mixtures_against_the_plain_density(random):
    modes = np.array([[40, 120, 130], [200, 90, 160]])
    samples = random.normal(modes[random.integers(2, size=200)], 4).astype(np.uint8)
    mixtures = colour_mixtures.update_mixtures(
        colour_mixtures.unknown_mixtures(2), samples, np.ones(200, int)
    ).astype(float)
    assert not mixtures[0, :, 0].any()
    probes = np.array([*modes, [120, 200, 60]], np.uint8)
    weights, means, variances = np.split(mixtures[1], [1, 4], axis=1)
    normals = np.exp(-((probes[:, None] - means) ** 2) / (2 * variances)) / np.sqrt(
        2 * np.pi * variances
    )
    found = colour_mixtures.densities(mixtures, probes, np.ones((3, 1), np.int32))[:, 0]
    assert found == pytest.approx(normals.prod(-1) @ weights[:, 0], rel=1e-3, abs=3e-7)
    assert found[:2].min() > 100 * found[2]
