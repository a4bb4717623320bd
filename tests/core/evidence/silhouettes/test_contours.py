import numpy as np
import pytest

from rigtrace.core.evidence.silhouettes.contours import find_contour


@pytest.mark.parametrize("step", [1, 2, 4])
def test_a_contour_keeps_clear_of_the_rim_where_it_has_no_normals(roi, random, step):
    noise = random.integers(256, size=(40, 50), dtype=np.uint8)
    pixels = find_contour(noise, np.ones_like(noise), roi, step).pixels / step
    assert pixels.min() >= 3 and (pixels.max(0) <= (46, 36)).all() and len(pixels) > 100
