from types import SimpleNamespace

import numpy as np
import pytest

from rigtrace.core.evidence.silhouettes.contours import find_contour
from rigtrace.core.evidence.silhouettes.silhouette import Silhouette
from rigtrace.core.job import codec
from rigtrace.core.job.job import View
from rigtrace.core.job.observations import ActorObservations
from rigtrace.core.terms.contour_term import ContourTerm
from rigtrace.core.terms.stored_observations import contour_terms, stored_contour, stored_landmarks
from support import synthetic
from support.plain import drawn

CAMERA = synthetic.camera_ring()[0]


@pytest.fixture
def term(screen, body_model, roi):
    cover, known = (
        (drawn(screen, body_model, roi.size).faces >= 0) * np.uint8(255),
        roi.valid_mask.copy(),
    )
    known[roi.size[1] // 8 * 4 :, : roi.size[0] // 8 * 4] = 0
    silhouette = Silhouette(cover, known, find_contour(cover, known, roi), 1.5)
    return ContourTerm(body_model, roi, silhouette, np.full(len(screen), 2.0**-7))


def test_landmarks_are_kept_as_rays_through_their_points(random):
    points, weights = random.normal((0, 0, 0.9), 0.3, (33, 3)), random.random(33)
    found = SimpleNamespace(pixels=synthetic.project(CAMERA, points), weights=weights, pose_3d=None)
    stored = stored_landmarks(CAMERA, found)
    assert np.cross(stored.directions, points - CAMERA.position) == pytest.approx(0, abs=1e-3)
    assert stored.weights == pytest.approx(weights, abs=1e-3)
    assert stored.pose_3d is None


def test_a_contour_read_from_a_journal_gives_the_same_rows(term, body_model, pose):
    surface = np.outer(term.vertex_sigmas, [0, 0, 0, 1]).astype(np.float16)
    kept = ActorObservations(contours={"cam01": stored_contour(term)}, surface=surface)
    (again,) = contour_terms(
        body_model, [View(CAMERA)], 1, codec.decode(codec.encode(kept))
    ).values()
    assert (again.silhouette.known == term.silhouette.known).mean() > 0.98
    points = body_model.posed(pose).points(body_model.proxy.skin) + 0.01
    found, expected = again.rows(points, 0.02), term.rows(points, 0.02)
    assert len(expected[0]) > 50
    for column, original in zip(found, expected):
        assert column == pytest.approx(original, rel=1e-3, abs=1e-4)


def test_a_view_with_no_contour_or_no_camera_in_the_frame_has_no_term(term, body_model):
    kept = ActorObservations(contours={"cam01": stored_contour(term)})
    views = View(CAMERA, path={1: CAMERA.camera_from_world}), View(synthetic.camera_ring()[1])
    assert list(contour_terms(body_model, views, 1, kept)) == ["cam01"]
    assert not contour_terms(body_model, views, 2, kept)
