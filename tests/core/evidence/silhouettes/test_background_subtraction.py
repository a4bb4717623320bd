import numpy as np
import pytest

from rigtrace.core.evidence.silhouettes.background_subtraction import subtract_plate
from rigtrace.core.evidence.silhouettes.contours import find_contour
from rigtrace.core.evidence.silhouettes.matting import snap_to_edges
from support.pictures import CENTRE, RADIUS, blotches, disc


@pytest.mark.parametrize("exposure", [1.0, 1.2])
def test_a_plate_gives_the_actor_without_its_shadow(random, roi, exposure):
    plate, actor = blotches(random, (130, 100, 60), (170, 130, 90), 12), disc(CENTRE, RADIUS)
    shaded = plate * (1 - 0.4 * disc((120, 125), 35))
    picture = exposure * (actor * (40, 40, 190) + (1 - actor) * shaded) + random.normal(
        0, 2, plate.shape
    )
    picture = picture.clip(0, 255).astype(np.uint8)
    expected = (disc(CENTRE + 6, RADIUS)[..., 0] > 0.5) * np.uint8(255)
    cover = subtract_plate(picture, plate, expected)
    contour = snap_to_edges(find_contour(cover, np.full_like(cover, 255), roi), picture, plate, roi)
    misses = np.linalg.norm(contour.pixels - CENTRE, axis=1) - RADIUS
    assert len(misses) > 35
    assert np.abs(misses).max() < 1.5
    assert abs(misses.mean()) < 0.2
