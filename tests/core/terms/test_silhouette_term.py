import numpy as np
import pytest

from rigtrace.core.evidence.silhouettes.contours import find_contour
from rigtrace.core.evidence.silhouettes.silhouette import Silhouette
from rigtrace.core.geometry.outline import project
from rigtrace.core.geometry.raster import Raster
from rigtrace.core.terms.silhouette_term import SilhouetteEnergy
from support.plain import drawn


def test_the_silhouette_energy_sums_the_costs_of_covered_pixels(
    screen, body_model, pose, roi, random
):
    cover = (drawn(screen, body_model, roi.size).faces >= 0) * np.uint8(255)
    silhouette = Silhouette(cover, roi.valid_mask, find_contour(cover, roi.valid_mask, roi))
    articulation = body_model.articulation
    steps = np.linspace(0, 0.25, 5)[:, None] * random.normal(size=(5, len(articulation)))
    energy = SilhouetteEnergy(
        body_model, [(roi, silhouette)], body_model.posed(pose), np.ones(20, bool)
    )
    matrix, costs = energy._costs(roi, silhouette)
    plain = []
    for step in steps:
        points = body_model.posed(articulation.advance(pose, step)).points(body_model.coarse.skin)
        raster = Raster(costs.shape[::-1]).draw(
            project(points, matrix), body_model.coarse.topology.triangles
        )
        plain.append(costs[raster.faces >= 0].sum())
    fast = energy(*articulation.channels(pose, steps))
    assert fast == pytest.approx(plain, abs=0.04 * abs(plain[0]))
    assert fast.argmin() == 0
