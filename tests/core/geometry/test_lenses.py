"""One battery for every lens model, with OpenCV as the reference."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.geometry import fast_projection
from rigtrace.core.geometry.lenses import MODELS, Lens
from support import synthetic

LENSES = {
    "none": Lens(),
    "barrel": Lens("brown", (-0.33, 0.12, -0.004, 0.004, 0.02)),
    "pincushion": Lens("brown", (0.15, 0.05, 0.002, -0.001)),
    "rational": Lens("brown", (0.5, 0.05, 0.001, -0.002, 0.01, 0.8, 0.05, 0.01)),
    "fisheye": Lens("fisheye", (-0.04, 0.01, -0.003, 0.0005)),
    "equidistant": Lens("fisheye"),
}


@pytest.fixture(params=LENSES)
def camera(request):
    camera = synthetic.camera_ring(3, (1280, 720))[1]
    return replace(camera, focal=(700.0, 720.0), lens=LENSES[request.param])


def grid(camera):
    """Pixels (9, 9, 2) out to the corners."""
    return np.stack(np.meshgrid(*(np.linspace(0, side - 1, 9) for side in camera.size)), axis=-1)


def test_every_model_is_in_the_battery():
    assert {lens.model for lens in LENSES.values()} == set(MODELS)


def test_projection_is_opencvs(camera):
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (200, 3))
    np.testing.assert_allclose(camera.project(points), synthetic.project(camera, points), atol=1e-6)


def test_rays_lead_back_to_their_pixels(camera):
    pixels = grid(camera)
    rays = camera.rays(pixels)
    np.testing.assert_allclose(np.linalg.norm(rays, axis=-1), 1)
    points = (camera.position + 3 * rays).reshape(-1, 3)
    assert (camera.to_camera(points)[:, 2] > 0).all()
    np.testing.assert_allclose(synthetic.project(camera, points), pixels.reshape(-1, 2), atol=1e-4)


def test_the_axis_a_single_point_and_no_points(camera):
    np.testing.assert_allclose(camera.to_camera(camera.position), 0, atol=1e-12)
    np.testing.assert_allclose(camera.rays(camera.centre), camera.camera_from_world[2, :3])
    assert camera.rays(np.zeros((0, 2))).shape == (0, 3)
    assert camera.project(np.zeros((0, 3))).shape == (0, 2)


def test_points_behind_and_pixels_far_outside_stay_finite(camera):
    assert np.isfinite(camera.project(camera.position - camera.rays(grid(camera)))).all()
    assert np.isfinite(camera.rays(grid(camera) * 20 - 5000)).all()


def test_the_valid_radius_is_where_the_polynomial_turns():
    # r − 0.3·r³ peaks at r = 1/√0.9.
    assert Lens("brown", (-0.3,)).valid_radius == pytest.approx(0.9**-0.5, abs=0.01)
    assert Lens().valid_radius > 5


def test_the_compiled_versions_agree(camera):
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (4, 50, 3))
    np.testing.assert_allclose(
        fast_projection.project(camera, points), camera.project(points), atol=1e-6
    )
    pixels = grid(camera)
    np.testing.assert_allclose(fast_projection.rays(camera, pixels), camera.rays(pixels), atol=1e-7)
    assert fast_projection.project(camera, np.zeros((0, 3))).shape == (0, 2)
