"""Plates, flow and features on pictures whose answer is known."""

import cv2
import numpy as np
import pytest

from rigtrace.core.evidence.features.optical_flow import follow_patches
from rigtrace.core.evidence.features.sift import match_features
from rigtrace.core.evidence.silhouettes.background_subtraction import subtract_plate
from rigtrace.core.evidence.silhouettes.contours import find_contour
from rigtrace.core.evidence.silhouettes.matting import snap_to_edges

CENTRE, RADIUS = np.array([100.3, 80.6]), 30.0


def blotches(random, low, high, cells=40):
    return cv2.resize(
        random.integers(low, high, (cells, cells, 3), np.uint8),
        (200, 200),
        interpolation=cv2.INTER_CUBIC,
    )


def disc(centre, radius):
    distances = np.linalg.norm(np.mgrid[:200, :200][::-1].T - centre, axis=-1).T
    return np.clip((radius - distances) / 2 + 0.5, 0, 1)[..., None]


@pytest.mark.parametrize("exposure", [1.0, 1.2])
def test_a_plate_gives_the_actor_without_its_shadow(random, roi, exposure):
    plate, actor = blotches(random, (130, 100, 60), (170, 130, 90), 12), disc(CENTRE, RADIUS)
    shaded = plate * (1 - 0.4 * disc((120, 125), 35))
    picture = exposure * (actor * (40, 40, 190) + (1 - actor) * shaded) + random.normal(
        0, 2, plate.shape
    )
    picture = picture.clip(0, 255).astype(np.uint8)
    expected = (disc(CENTRE + 6, RADIUS)[..., 0] > 0.5) * np.uint8(255)
    cover = subtract_plate(picture, plate, expected)
    contour = snap_to_edges(find_contour(cover, np.full_like(cover, 255), roi), picture, plate, roi)
    misses = np.linalg.norm(contour.pixels - CENTRE, axis=1) - RADIUS
    assert len(misses) > 35
    assert np.abs(misses).max() < 1.5
    assert abs(misses.mean()) < 0.2


def turned_pair(random):
    before = blotches(random, 0, 255)[..., 0].copy()
    motion = cv2.getRotationMatrix2D((100, 100), 25, 1.1) + np.array([[0, 0, 3.3], [0, 0, -2.6]])
    return before, cv2.warpAffine(before // 8 * 7 + 25, motion, (200, 200)), motion


def test_flow_follows_turned_patches_from_a_poor_guess(random):
    *pictures, motion = turned_pair(random)
    pyramids = [[picture, cv2.pyrDown(picture)] for picture in pictures]
    starts = np.mgrid[60:140:10, 60:140:10].reshape(2, -1).T
    truth = starts @ motion[:, :2].T + motion[:, 2]
    warps, flat = np.tile(motion[:, :2], (len(starts), 1, 1)), np.ones((100, 100), np.float32)
    tracks = follow_patches(
        *pyramids, flat, starts, truth + np.array([2, -1.5]), warps, 0.05, (1, 0)
    )
    assert len(tracks.found) > 0.8 * len(starts)
    assert np.median(np.linalg.norm(tracks.pixels - truth[tracks.found], axis=1)) < 0.2
    assert (np.linalg.eigvalsh(tracks.information) > 0).all()
    unrelated = [blotches(random, 0, 255)[..., 0].copy()]
    assert len(
        follow_patches(pyramids[0], unrelated, flat, starts, truth, warps, 0.05, (0,)).found
    ) < 0.15 * len(starts)


def test_sift_matches_inside_the_mask(random):
    before, after, motion = turned_pair(random)
    old, new = match_features(before, (disc(CENTRE, 50)[..., 0] > 0.5) * np.uint8(255), after)
    assert len(old) > 15
    assert np.linalg.norm(old - CENTRE, axis=1).max() < 51
    assert np.median(np.linalg.norm(old @ motion[:, :2].T + motion[:, 2] - new, axis=1)) < 0.3


@pytest.mark.parametrize("step", [1, 2, 4])
def test_a_contour_keeps_clear_of_the_rim_where_it_has_no_normals(roi, random, step):
    noise = random.integers(256, size=(40, 50), dtype=np.uint8)
    pixels = find_contour(noise, np.ones_like(noise), roi, step).pixels / step
    assert pixels.min() >= 3 and (pixels.max(0) <= (46, 36)).all() and len(pixels) > 100
