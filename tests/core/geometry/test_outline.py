"""Outlines, spans and depth buffers, each against a plain version."""

import cv2
import numpy as np
import pytest
from scipy.spatial import cKDTree

from rigtrace.core.evidence.silhouettes.contours import find_contour
from rigtrace.core.geometry.outline import cover, folds, outline, project, spans
from rigtrace.core.geometry.raster import Raster
from support.plain import drawn


def barycentric(corners, pixels):
    """Weights (N, 3) of the points on projected triangles (N, 3, 3) seen at pixels (N, 2)."""
    x, y = np.moveaxis(corners[:, :, :2] - pixels[:, None], -1, 0)
    after, before = [1, 2, 0], [2, 0, 1]
    weights = (x[:, after] * y[:, before] - x[:, before] * y[:, after]) / corners[:, :, 2]
    return weights / weights.sum(1, keepdims=True)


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


def test_the_cover_is_the_rasterisers_even_off_the_edge(body_model, side_view):
    points, roi = side_view
    screen, size = project(points, roi.matrix) - (roi.size[0] / 2, 60, 0), (40, 100)
    plain = Raster(size).draw(screen, body_model.proxy.topology.triangles).faces >= 0
    assert plain[:, 0].any() and plain[-1].any()
    assert (
        (cover(screen, body_model.proxy.topology, size) > 0) != plain
    ).sum() < 0.01 * plain.sum()
