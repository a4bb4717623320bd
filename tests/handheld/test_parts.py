"""The solvers and kernels of the hand-held method, against plain versions."""

from copy import deepcopy

import cv2
import numpy as np
import pytest
from scipy.optimize import minimize

from rigtrace.core.calibration.moving import background_bundle
from rigtrace.core.evidence.colour.background_grid import CELLS, BackgroundGrid
from rigtrace.core.evidence.colour.mixtures import FARTHEST, distances
from rigtrace.core.evidence.features.image_patches import ImagePatches, placed_at
from rigtrace.core.geometry import rotations
from rigtrace.core.geometry.grid_warp import bend, grid, locate
from rigtrace.core.solvers.lasso import crop
from support.moving import region


def turned(vectors):
    return rotations.to_matrix(rotations.from_vector(vectors))


@pytest.fixture
def scene():
    """Four cameras and 40 points, with exact sights."""
    rng = np.random.default_rng(0)
    turns, positions = turned(rng.normal(0, 0.1, (4, 3))), rng.normal(0, 0.6, (4, 3))
    stations = background_bundle.CameraPoses(turns, positions, np.full(4, 800.0))
    values = rng.uniform((-0.4, -0.4, 0.1), (0.4, 0.4, 0.3), (40, 3))
    frames, origins = turned(rng.normal(0, 0.1, (40, 3))), rng.normal(0, 0.3, (40, 3))
    points = background_bundle.Points(values, frames, origins, np.full(40, 0.2), np.zeros(40))
    world = origins + points.directions(np.arange(40)) / values[:, 2:]
    local = np.einsum("cij,cpj->cpi", turns, world - positions[:, None]).reshape(-1, 3)
    return (
        stations,
        points,
        background_bundle.Observations(
            *np.indices((4, 40)).reshape(2, -1), local[:, :2] / local[:, 2:]
        ),
    )


def test_the_bundles_derivatives(scene):
    stations, points, observations = scene
    rows = background_bundle.linearise(*scene)
    assert np.abs(rows[..., 9]).max() < 1e-9
    for column, step in enumerate(1e-7 * np.eye(9)):
        moved, shifted = deepcopy(stations), deepcopy(points)
        moved.turns = turned(step[:3]) @ moved.turns
        moved.positions += step[3:6]
        shifted.values += step[6:]
        assert background_bundle.misses(moved, shifted, observations) / 1e-7 == pytest.approx(
            rows[..., column], abs=0.01
        )


def test_adjustment_finds_cameras_despite_false_sights(scene):
    stations, points, observations = scene
    true = stations.positions.copy()
    stations.positions[2:] += 0.05
    points.values[:, 2] *= 1.2
    observations.ideal[-4:] += 0.05
    background_bundle.adjust(stations, points, observations, np.array([2, 3]), 30)
    assert np.array_equal(stations.positions[:2], true[:2])
    assert np.abs(stations.positions - true).max() < 0.002


def test_patches_are_found_under_a_warp_and_another_light(walk):
    grey = cv2.cvtColor(region(walk.cameras[0][0]), cv2.COLOR_BGR2GRAY)
    pixels = cv2.goodFeaturesToTrack(grey[60:-60, 60:-60], 30, 0.05, 15)[:, 0].astype(int) + 60
    affine = np.array([[1.1, 0.08, -25.3], [-0.05, 0.95, 14.6]])
    later = cv2.convertScaleAbs(cv2.warpAffine(grey, affine, (400, 300)), alpha=0.7, beta=20)
    true = pixels @ affine[:, :2].T + affine[:, 2]
    patches = ImagePatches.cut(grey, pixels)
    places, scores = patches.align(later, placed_at(np.add(true, (1, -0.8))))
    assert np.median(np.linalg.norm(places[:, :, 2] - true, axis=1)) < 0.15
    assert np.median(scores) > 0.98
    routes = np.stack([placed_at(np.add(true, (shift, 0))) for shift in (-20, 0, 20)], axis=1)[
        :, None
    ]
    routes[..., :2] = affine[:, :2]
    assert np.median(np.abs(patches.sweep(later, routes)[0][:, 0, 2] - true[:, 0])) < 0.8


def test_shooting_solves_the_lasso():
    rng = np.random.default_rng(0)
    rows, start, weights = rng.normal(size=(20, 8)), rng.normal(size=8), np.full(8, 9.0)
    hessian = rows.T @ rows

    def energy(halves):
        x = halves[:8] - halves[8:] - start
        return x @ hessian @ x / 2 + weights @ (halves[:8] + halves[8:])

    plain = minimize(energy, np.zeros(16), bounds=[(0, None)] * 16, tol=1e-14).x
    found = crop(hessian, start, weights)
    assert found == pytest.approx(plain[:8] - plain[8:], abs=1e-3)
    assert 0 < np.count_nonzero(found) < 8


def test_a_grid_takes_on_a_similarity_exactly_and_ignores_a_false_match():
    vertices, triangles = grid((320, 200), 8)
    pixels = np.random.default_rng(0).uniform((0, 0), (160, 200), (60, 2))
    cells, shares = locate(pixels, (320, 200), 8)
    assert np.allclose(np.einsum("nk,nkd->nd", shares, vertices[triangles[cells]]), pixels)
    similarity = np.array([[1.01, 0.02], [-0.02, 1.01]])
    targets = pixels @ similarity + (2, -1)
    targets[0] += 30
    bent = bend(vertices, triangles, triangles[cells], shares, targets)
    assert np.abs(bent - (vertices @ similarity + (2, -1))).max() < 0.5


def test_the_background_grid_follows_parallax(walk):
    first, later = walk.cameras[0][0], walk.cameras[0][8]
    background = BackgroundGrid(
        first, region(first), np.zeros((300, 400), np.uint8), walk.joints(1)
    )
    assert len(background.mixtures) == 2 * CELLS**2
    box = np.s_[40:260, 60:340]
    warped, clear = background.warped(background.bent(later, region(later)), box)
    assert clear.all()
    assert (
        cv2.absdiff(warped, region(later)[box]).mean()
        < cv2.absdiff(region(first), region(later)).mean() / 3
    )


def test_colour_distances_rise_with_mahalanobis_to_a_cap():
    mixtures = np.array(
        [[[0.5, 50, 120, 130, 36, 9, 9], [0.5, 200, 90, 90, 100, 25, 25]]], np.float32
    )
    colours = np.array([[50, 120, 130], [56, 120, 130], [200, 100, 90], [120, 0, 0]], np.uint8)
    same, one, four, far = distances(mixtures, colours, np.zeros(4, int))
    assert four - same == pytest.approx(4 * (one - same), rel=1e-4)
    assert 0 < same < one and far == pytest.approx(FARTHEST)
