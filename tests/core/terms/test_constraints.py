import numpy as np
import pytest

from rigtrace.core.body.kinematics import Skin
from rigtrace.core.terms.support.constraints import Constraints


def test_a_ray_constraint_is_the_pluecker_distance(random):
    points, origins, directions = random.normal(size=(3, 5, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    markers = Skin.markers(points, np.zeros(5))
    rows = Constraints.on_rays(markers, np.arange(5), origins, directions, np.ones(5), np.ones(5))
    distances = np.linalg.norm(np.cross(points, directions) - np.cross(origins, directions), axis=1)
    assert np.linalg.norm(rows.residuals(points).reshape(5, 2), axis=1) == pytest.approx(distances)
