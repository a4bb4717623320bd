"""Kernels that stand in for a few lines of numpy, against those lines."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter

from rigtrace.core.evidence.colour import colour_histogram
from rigtrace.core.evidence.features.surface_anchors import SeenSurface
from rigtrace.core.evidence.people.triangulation import Rays
from rigtrace.core.geometry import quaternions, rotations
from rigtrace.core.geometry.outline import cover, project
from rigtrace.core.geometry.raster import Raster
from rigtrace.core.geometry.roi_camera import RoiCamera
from rigtrace.core.terms import texture_term
from support import synthetic


def test_quaternions(random):
    for vectors in random.normal(scale=2, size=(20, 2, 3)):
        a, b = map(tuple, rotations.from_vector(vectors))
        assert quaternions.from_vector(*vectors[0]) == pytest.approx(a)
        assert quaternions.multiply(a, b) == pytest.approx(rotations.multiply(*np.array([a, b])))
        assert quaternions.between(a, b) == pytest.approx(rotations.between(*np.array([a, b])))
        assert quaternions.to_swing_twist(a) == pytest.approx(rotations.to_swing_twist(np.array(a)))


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


def test_a_colour_is_rare_if_none_beside_it_is_common(random):
    counts = (random.random((8, 24, 24)) ** 4000).astype(np.float32)
    plain = maximum_filter(counts, 3) < colour_histogram._RARE
    assert np.array_equal(colour_histogram._rare(counts), 255 * plain) and 0.5 < plain.mean() < 1


def test_a_tracks_axes_are_those_of_its_information(random):
    roots = random.normal(scale=3, size=(30, 2, 2))
    information = roots @ roots.swapaxes(1, 2)
    tracks, axes, sureness = texture_term._sure_axes(information)
    assert len(tracks) == (np.linalg.eigvalsh(information) > texture_term._VAGUEST**-2).sum()
    stretched = (information[tracks] @ axes[..., None])[..., 0]
    np.testing.assert_allclose(stretched, sureness[:, None] * axes, atol=1e-9)


@pytest.fixture
def seen(body_model, pose):
    points = body_model.posed(pose).points(body_model.proxy.skin)
    return points, RoiCamera.around(synthetic.camera_ring()[1], points, 0.2, body_model.size)


def test_the_cover_is_the_rasterisers_even_off_the_edge(body_model, seen):
    points, roi = seen
    screen, size = project(points, roi.matrix) - (roi.size[0] / 2, 60, 0), (40, 100)
    plain = Raster(size).draw(screen, body_model.proxy.topology.triangles).faces >= 0
    assert plain[:, 0].any() and plain[-1].any()
    assert (
        (cover(screen, body_model.proxy.topology, size) > 0) != plain
    ).sum() < 0.01 * plain.sum()


def test_anchors_lie_on_the_surface_and_go_with_it(body_model, seen):
    (points, roi), triangles = seen, body_model.proxy.topology.triangles
    screen, size = project(points, roi.matrix), tuple(side // 2 for side in roi.size)
    half = Raster(size).draw(screen * (0.5, 0.5, 1), triangles)
    surface = SeenSurface(half, screen, triangles, np.ones(size[::-1], np.uint8), roi.pixel)
    anchors = surface.anchor(np.argwhere(np.ones(size))[::7] * 2.0)
    assert len(anchors.kept) > 100
    on_surface = np.einsum("nk,nkd->nd", anchors.shares, points[anchors.corners])
    np.testing.assert_allclose(project(on_surface, roi.matrix)[:, :2], anchors.pixels, atol=1e-6)

    warp = np.array([[0.9, 0.2], [-0.1, 1.1]])
    screen[:, :2] = screen[:, :2] @ warp.T
    chosen, places, warps = anchors.carried(screen, 2)
    assert chosen.tolist() == list(range(0, len(anchors.kept), 2))
    assert np.abs(places - anchors.pixels[chosen] @ warp.T).max() < 0.3
    assert np.abs(warps - warp).max() < 1e-6
    assert not len(anchors.carried(screen * (3, 1, 1), 1)[0])  # too stretched to follow
