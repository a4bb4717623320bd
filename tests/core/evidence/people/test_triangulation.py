import numpy as np

from rigtrace.core.evidence.people.triangulation import Rays


def test_rays_meet_where_least_squares_says(random):
    origins, directions = random.normal(size=(4, 3)), random.normal(size=(4, 6, 3))
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    rays, weights = Rays(origins, directions, np.ones((4, 6))), random.random((2, 4, 6))
    across = np.eye(3) - directions[..., None] * directions[..., None, :]
    matrices = np.einsum("ncl,clij->nlij", weights, across)
    pulls = np.einsum("ncl,clij,cj->nli", weights, across, origins)
    points = rays.nearest(weights)
    np.testing.assert_allclose(points, np.linalg.solve(matrices, pulls[..., None])[..., 0], 1e-5)
    offsets = points[:, None] - origins[:, None]
    along = np.maximum((offsets * directions).sum(-1, keepdims=True), 0)
    plain = np.linalg.norm(offsets - along * directions, axis=-1)
    np.testing.assert_allclose(rays.distances(points), plain)
