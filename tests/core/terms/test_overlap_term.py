import cv2
import numpy as np
import pytest

from rigtrace.core.body.gaussian_body import gaussian_body
from rigtrace.core.evidence.colour.quad_tree import quad_tree, wendland
from rigtrace.core.geometry.outline import project
from rigtrace.core.geometry.roi_camera import RoiCamera
from rigtrace.core.solvers.gauss_newton import linearise
from rigtrace.core.terms.overlap_term import OverlapTerm
from support import synthetic
from support.pictures import WHITE


@pytest.fixture
def overlap(body_model):
    """A term between random colours, with its pose and its parts."""
    random, body = np.random.default_rng(1), gaussian_body(body_model)
    posed = body_model.posed(synthetic.motion(body_model.body)[5])
    roi = RoiCamera.around(
        synthetic.camera_ring()[0], posed.points(body.centres), 0.2, body_model.size
    )
    picture = cv2.resize(random.integers(90, 160, (9, 9, 3), np.uint8), roi.size)
    image = quad_tree(picture, roi.valid_mask, 2, WHITE)
    colours = image.colours[random.integers(len(image.radii), size=len(body))]
    term = OverlapTerm(roi, image, (body.centres, body.radii, colours), posed, 0.1, 1.0)
    return term, posed, roi, image, colours


def test_the_overlap_is_the_capped_sum_over_all_pairs(body_model, overlap):
    term, posed, roi, image, colours = overlap
    centres = project(posed.points(gaussian_body(body_model).centres), roi.matrix)[:, None, :2]
    ours, theirs = term.radii[:, None] ** 2, image.radii**2
    pairs = wendland(np.linalg.norm(colours[:, None] - image.colours, axis=-1))
    pairs *= 2 * np.pi * ours * theirs / (ours + theirs)
    pairs *= np.exp(-((centres - image.centres) ** 2).sum(-1) / (ours + theirs))
    assert 0 < (pairs.sum(0) > np.pi * theirs).mean() < 1
    plain = np.minimum(pairs.sum(0), np.pi * theirs).sum() * roi.pixel**2
    assert -term.energy(posed) == pytest.approx(plain, rel=0.01)


def test_the_rows_have_the_gradient_of_the_overlap(body_model, overlap):
    (term, posed, *_), articulation = overlap, body_model.articulation
    rows = term.constraints(posed, body_model.proxy.skin, 0)
    system = linearise(rows, posed, articulation, articulation.twists(posed), 0)

    def energy(step):
        return term.energy(body_model.posed(articulation.advance(posed.pose, step)))

    numeric = np.array([energy(h) - energy(-h) for h in 1e-9 * np.eye(len(articulation))]) / 2e-9
    assert np.abs(numeric).max() > 1e-3
    assert np.allclose(2 * system[:, :-1].T @ system[:, -1], numeric, rtol=1e-3, atol=1e-5)
