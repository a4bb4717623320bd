"""The networks on the demo's real footage."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from rigtrace.core.evidence.network import person_detector
from rigtrace.core.evidence.network.landmark_network import detect_landmarks
from rigtrace.core.evidence.network.network_crop import NetworkCrop
from support.detections import JOINTS, apart


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_crop_puts_a_pixel_where_it_says(mirrored):
    picture, crop = (
        np.zeros((300, 400), np.uint8),
        NetworkCrop(np.array([210, 140]), 200, 2.2, mirrored),
    )
    cv2.circle(picture, (250, 100), 6, 255, -1)
    moments = cv2.moments(crop.cut(picture, 64))
    cell = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
    assert crop.to_grid(np.array([250, 100]), 64) == pytest.approx(cell, abs=0.1)
    assert crop.to_picture((cell + 0.5) / 64) == pytest.approx([250, 100], abs=0.3)


def test_heat_and_mask_lie_on_the_landmarks(front):
    view_image, detection_2d = front
    assert np.median(detection_2d.heat(detection_2d.pixels)[JOINTS]) > 0.4
    assert detection_2d.heat(detection_2d.pixels + np.array([0, 150])).max() < 0.1
    mask = detection_2d.mask((100, 200, *view_image.camera.size))
    x, y = (detection_2d.pixels[JOINTS] - (100, 200)).astype(int).T
    assert (mask[y, x] > 127).mean() > 0.9
    assert 0.02 < (mask > 127).mean() < 0.15


def test_a_mirrored_crop_keeps_left_and_right(front):
    view_image, detection_2d = front
    mirrored = detect_landmarks(view_image.picture, replace(detection_2d.crop, mirrored=True))
    assert apart(mirrored.pixels, detection_2d.pixels) < 25


def test_the_detector_runs_once_on_the_same_pixels_wherever_they_are(front, monkeypatch):
    picture, centre = front[0].picture, front[1].crop.centre.round()
    (first,) = person_detector.detect(picture, NetworkCrop(centre, 896))
    monkeypatch.delattr(person_detector, "infer")
    moved = np.pad(picture, ((0, 0), (64, 0), (0, 0)))
    (again,) = person_detector.detect(moved, NetworkCrop(centre + np.array([64, 0]), 896))
    assert again[1].centre - first[1].centre == pytest.approx([64, 0])


@pytest.mark.parametrize(("degrees", "scale"), [(180, 0.6), (90, 0.6), (0, 0.2)])
def test_people_are_found_upside_down_lying_and_small(front, degrees, scale):
    view_image, detection_2d = front
    affine = cv2.getRotationMatrix2D((540, 960), degrees, scale)
    picture = cv2.warpAffine(view_image.picture, affine, view_image.camera.size)
    windows = [
        w for effort in (0, 1) for w in person_detector.search_rois(view_image.camera.size, effort)
    ]
    expected = detection_2d.pixels @ affine[:, :2].T + affine[:, 2]
    found = person_detector.detect_people(picture, windows)
    assert min(apart(each.pixels, expected) for each in found) < 30 * scale
