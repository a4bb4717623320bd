import numpy as np

from rigtrace.core.evidence.features.surface_anchors import VisibleSurface
from rigtrace.core.geometry.outline import project
from rigtrace.core.geometry.raster import Raster


def test_anchors_lie_on_the_surface_and_go_with_it(body_model, side_view):
    (points, roi), triangles = side_view, body_model.proxy.topology.triangles
    screen, size = project(points, roi.matrix), tuple(side // 2 for side in roi.size)
    half = Raster(size).draw(screen * (0.5, 0.5, 1), triangles)
    surface = VisibleSurface(half, screen, triangles, np.ones(size[::-1], np.uint8), roi.pixel)
    anchors = surface.anchor(np.argwhere(np.ones(size))[::7] * 2.0)
    assert len(anchors.kept) > 100
    on_surface = np.einsum("nk,nkd->nd", anchors.shares, points[anchors.corners])
    np.testing.assert_allclose(project(on_surface, roi.matrix)[:, :2], anchors.pixels, atol=1e-6)

    warp = np.array([[0.9, 0.2], [-0.1, 1.1]])
    screen[:, :2] = screen[:, :2] @ warp.T
    chosen, places, warps = anchors.transfer(screen, 2)
    assert chosen.tolist() == list(range(0, len(anchors.kept), 2))
    assert np.abs(places - anchors.pixels[chosen] @ warp.T).max() < 0.3
    assert np.abs(warps - warp).max() < 1e-6
    assert not len(anchors.transfer(screen * (3, 1, 1), 1)[0])  # too stretched to follow
