"""The networks on the demo's real footage."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from rigtrace.core.body import landmarks
from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.evidence.network import person_detector
from rigtrace.core.evidence.network.landmark_network import detect_landmarks
from rigtrace.core.evidence.network.network_crop import NetworkCrop
from rigtrace.core.evidence.people.actor_detections import ActorRegion, silhouette_of
from rigtrace.core.evidence.people.association import find_actors
from rigtrace.core.evidence.people.multi_view import find_people
from rigtrace.core.geometry.roi_camera import RoiCamera

JOINTS = landmarks.LIMB_JOINTS


def apart(a, b):
    return np.linalg.norm(a[JOINTS] - b[JOINTS], axis=1).mean()


@pytest.fixture(scope="module")
def front(view_images, man):
    return view_images[1], man.detections_2d[view_images[1].camera.name]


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


def test_all_four_cameras_agree_on_an_upright_adult(man):
    assert len(man.detections_2d) == 4
    assert 1.2 < landmarks.reach(man.points) < 1.45
    assert 1.4 < man.points[0, 2] < 1.75


def test_two_cameras_are_enough(view_images, man):
    assert apart(find_people([view_images[0], view_images[3]])[0].points, man.points) < 0.06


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


@pytest.mark.parametrize(("degrees", "scale"), [(180, 0.6), (90, 0.6), (0, 0.2)])
def test_people_are_found_upside_down_lying_and_small(front, degrees, scale):
    view_image, detection_2d = front
    affine = cv2.getRotationMatrix2D((540, 960), degrees, scale)
    picture = cv2.warpAffine(view_image.picture, affine, view_image.camera.size)
    windows = [
        w for effort in (0, 1) for w in person_detector.windows(view_image.camera.size, effort)
    ]
    expected = detection_2d.pixels @ affine[:, :2].T + affine[:, 2]
    found = person_detector.detect_people(picture, windows)
    assert min(apart(each.pixels, expected) for each in found) < 30 * scale


def test_whoever_is_off_the_given_masks_is_no_actor(view_images, man):
    two = view_images[:2]
    masks = [man.detections_2d[p.camera.name].mask((0, 0, *p.camera.size)) for p in two]
    for given, count in ((masks, 1), ([255 - mask for mask in masks], 0)):
        masked = [replace(view_image, mask=mask) for view_image, mask in zip(two, given)]
        people = find_people(masked, expected=[man.points], hardest=0)
        assert sum(apart(person.points, man.points) < 0.2 for person in people) == count


def test_the_bystander_is_left_out_of_the_cast(demo, man):
    cast = find_actors([Footage(view) for view in demo.views], [1, 30], demo.fps, None)
    assert [list(member.frames) for member in cast] == [[1, 30]]
    assert apart(cast[0].first.points, man.points) < 0.01


def test_a_silhouette_is_unknown_where_the_actor_cannot_be(front, man):
    view_image, detection_2d = front
    roi = RoiCamera.around(view_image.camera, man.points, 0.3, 1.75)
    whole = silhouette_of(detection_2d, roi)
    expected = roi.resample(detection_2d.mask((0, 0, *view_image.camera.size))) > 127
    assert ((whole.cover > 127) != expected).sum() < 0.01 * expected.sum()
    legs = np.linspace(man.points[landmarks.HIPS], man.points[landmarks.pair("toe")], 20)
    partial = silhouette_of(detection_2d, roi, region=ActorRegion(legs.reshape(-1, 3), 0.2))
    top = roi.size[1] // 3
    assert (whole.contour.pixels[:, 1] < top).any()
    assert (partial.contour.pixels[:, 1] > top).all()
    assert len(partial.contour) > len(whole.contour) / 5
