"""Windows, outlines, depth buffers and proxies, each against a plain version."""

import cv2
import numpy as np
import pytest
from scipy.spatial import cKDTree

from rigtrace.core.body.proxy import make_proxy
from rigtrace.core.evidence.silhouettes.contours import find_contour
from rigtrace.core.evidence.silhouettes.silhouette import Silhouette
from rigtrace.core.geometry.outline import folds, outline, project, spans
from rigtrace.core.geometry.raster import Raster
from rigtrace.core.geometry.roi_camera import RoiCamera
from rigtrace.core.terms.contour_term import match_both_ways
from rigtrace.core.terms.silhouette_term import SilhouetteEnergy
from support import synthetic


@pytest.fixture
def screen(body_model, pose, roi):
    return project(body_model.posed(pose).points(body_model.proxy.skin), roi.matrix)


def barycentric(corners, pixels):
    """Weights (N, 3) of the points on projected triangles (N, 3, 3) seen at pixels (N, 2)."""
    x, y = np.moveaxis(corners[:, :, :2] - pixels[:, None], -1, 0)
    after, before = [1, 2, 0], [2, 0, 1]
    weights = (x[:, after] * y[:, before] - x[:, before] * y[:, after]) / corners[:, :, 2]
    return weights / weights.sum(1, keepdims=True)


def drawn(screen, body_model, size):
    return Raster(size).draw(screen, body_model.proxy.topology.triangles)


@pytest.mark.parametrize("size", [(320, 320), (1500, 1900)], ids=["small", "shrunk"])
def test_a_window_shows_a_point_where_it_projects_it(size):
    camera, point = synthetic.camera_ring(size=size)[1], np.array([[0.4, -0.3, 1.4]])
    roi = RoiCamera.around(camera, point + np.array([[0, 0, 0], [-0.5, 0, -1]]), 0.3, 1.75)
    pixel = project(point, roi.matrix)[:, :2]
    assert roi.to_footage(pixel) == pytest.approx(camera.project(point))
    away = np.mgrid[: size[1], : size[0]][::-1] - camera.project(point)[0][:, None, None]
    spot = (255 * np.exp(-(away**2).sum(0) / (size[0] / 60) ** 2)).astype(np.uint8)
    moments = cv2.moments(roi.resample(spot))
    assert np.array([moments["m10"], moments["m01"]]) / moments["m00"] == pytest.approx(
        pixel[0], abs=0.1
    )


def test_there_is_no_window_on_what_is_behind_the_camera():
    camera = synthetic.camera_ring()[0]
    assert RoiCamera.around(camera, 2 * camera.position[None], 0.3, 1.75) is None


def test_the_depth_buffer_holds_the_nearest_triangle(screen, body_model, roi, random):
    raster, corners = (
        drawn(screen, body_model, roi.size),
        screen[body_model.proxy.topology.triangles],
    )
    for x, y in np.rint(screen[random.integers(len(screen), size=60), :2]).astype(int):
        shares = barycentric(corners, np.tile([x, y], (len(corners), 1)))
        depths = (shares * corners[:, :, 2]).sum(1)[(shares >= 0).all(1)]
        assert raster.depths[y, x] == pytest.approx(depths.min(initial=np.inf), abs=2e-3)


def test_spans_cover_what_the_rasteriser_covers(screen, body_model, roi):
    covered = np.zeros(roi.size[::-1], bool)
    ends, reach = spans(
        screen, folds(screen, body_model.proxy.topology.arrays), 0, 1.0, len(covered)
    )
    for line, (start, stop) in zip(ends[:, 0], np.ceil(reach).astype(int)):
        covered[line, start:stop] = True
    plain = drawn(screen, body_model, roi.size).faces >= 0
    assert not (plain & ~covered).any()
    assert (covered & ~plain).sum() < 0.003 * plain.sum()  # slivers are closed


def test_the_outline_lies_on_the_drawn_contour(screen, body_model, pose, roi):
    fine = drawn(
        screen * (6, 6, 1) + np.array([2.5, 2.5, 0]),
        body_model,
        tuple(6 * s for s in roi.size),
    )
    cover = cv2.resize((fine.faces >= 0) * np.uint8(255), roi.size, interpolation=cv2.INTER_AREA)
    seen = find_contour(cover, np.full_like(cover, 255), roi)
    model = outline(screen, body_model.proxy.topology, 4, roi.size)
    distances, nearest = cKDTree(seen.pixels).query(model.pixels)
    assert np.median(distances) < 0.1
    assert np.quantile((seen.normals[nearest] * model.normals).sum(1), 0.1) > 0.9
    ends = body_model.posed(pose).points(body_model.proxy.skin)[model.ends]
    on_edges = ends[:, 0] + model.along[:, None] * (ends[:, 1] - ends[:, 0])
    assert project(on_edges, roi.matrix)[:, :2] == pytest.approx(model.pixels)


def test_matching_finds_the_cheapest_pairs(random):
    a, b = (random.uniform(0, 50, (4, count)).astype(np.float32) for count in (70, 131))
    costs = (((a[:, :, None] - b[:, None]).T * [1, 1, 0.5, 0.5]) ** 2).sum(-1).T
    forward, backward = match_both_ways(a, b, 0.5)
    assert costs[np.arange(70), forward] == pytest.approx(costs.min(1), rel=1e-3)
    assert costs[backward, np.arange(131)] == pytest.approx(costs.min(0), rel=1e-3)


def test_the_silhouette_energy_sums_the_costs_of_covered_pixels(
    screen, body_model, pose, roi, random
):
    cover = (drawn(screen, body_model, roi.size).faces >= 0) * np.uint8(255)
    silhouette = Silhouette(cover, roi.filmed, find_contour(cover, roi.filmed, roi))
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


def test_a_proxy_is_lighter_and_keeps_the_shape():
    body = synthetic.mannequin(around=40)
    proxy = make_proxy(body, 1200)
    assert len(body.vertices) > 3 * len(proxy) > 3000
    carried = np.einsum("vk,vkd->vd", proxy.carry_weights, proxy.skin.rest[proxy.carry_indices])
    assert np.linalg.norm(carried - body.vertices, axis=1).mean() < 0.004


def test_loose_triangles_are_welded(body):
    corners = body.triangles.ravel()
    loose = type(body)(
        body.skeleton,
        body.vertices[corners],
        np.arange(len(corners)).reshape(-1, 3),
        *(
            values[corners]
            for values in (body.bones, body.weights, body.dual_quaternion, body.capturable)
        ),
    )
    assert len(make_proxy(loose)) == len(make_proxy(body))
