"""Several views' detections made one: made-up ones whose truth is known, and the demo's."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body import landmarks
from rigtrace.core.evidence.people.multi_view import (
    _is_duplicate,
    find_people,
    prominence,
    triangulate_person,
)
from rigtrace.core.evidence.people.triangulation import handedness
from support.detections import CAMERAS, apart, detection, worst_error


@pytest.mark.parametrize(
    "flipped", [np.arange(33), np.concatenate([landmarks.HIPS, landmarks.LEGS])]
)
def test_a_flip_in_one_view_is_undone(rest_landmarks, flipped):
    wrong = rest_landmarks.copy()
    wrong[flipped] = rest_landmarks[landmarks.MIRROR[flipped]]
    person = triangulate_person(
        [detection(CAMERAS[0], wrong), *(detection(c, rest_landmarks) for c in CAMERAS[1:3])],
        rest_landmarks,
    )
    assert len(person.detections_2d) == 3
    assert worst_error(person, rest_landmarks) < 0.02


def test_the_views_overrule_an_expectation_that_faces_the_wrong_way(rest_landmarks):
    assert handedness(rest_landmarks) > 0.5 > -0.5 > handedness(rest_landmarks[landmarks.MIRROR])
    person = triangulate_person(
        [detection(camera, rest_landmarks) for camera in CAMERAS[:2]],
        rest_landmarks[landmarks.MIRROR],
    )
    assert worst_error(person, rest_landmarks) < 0.03


def test_of_two_whom_every_camera_sees_the_far_one_is_a_bystander(rest_landmarks):
    behind = -(CAMERAS[0].position + CAMERAS[1].position) * [0.7, 0.7, 0]
    places = (rest_landmarks, rest_landmarks + 0.1 * behind, rest_landmarks + behind)
    actor, partner, bystander = prominence(
        [
            triangulate_person([detection(camera, place) for camera in CAMERAS[:2]], place)
            for place in places
        ]
    )
    assert bystander < 0.7 * actor < 0.95 * actor < partner


def test_all_four_cameras_agree_on_an_upright_adult(man):
    assert len(man.detections_2d) == 4
    assert 1.2 < landmarks.reach(man.points) < 1.45
    assert 1.4 < man.points[0, 2] < 1.75


def test_two_cameras_are_enough(view_images, man):
    assert apart(find_people([view_images[0], view_images[3]])[0].points, man.points) < 0.06


def test_whoever_is_off_the_given_masks_is_no_actor(view_images, man):
    two = view_images[:2]
    masks = [man.detections_2d[p.camera.name].mask((0, 0, *p.camera.size)) for p in two]
    for given, count in ((masks, 1), ([255 - mask for mask in masks], 0)):
        masked = [replace(view_image, mask=mask) for view_image, mask in zip(two, given)]
        people = find_people(masked, expected=[man.points], hardest=0)
        assert sum(apart(person.points, man.points) < 0.2 for person in people) == count


@pytest.mark.slow
def test_one_upper_body_with_two_guesses_at_the_hips_is_one_person(man):
    lowered = replace(man, centre=man.centre - np.array([0, 0, 0.4]))
    beside = {
        view: replace(each, pixels=each.pixels + np.array([0.3 * each.crop.side, 0]))
        for view, each in man.detections_2d.items()
    }
    assert _is_duplicate(lowered, [man])
    assert not _is_duplicate(replace(lowered, detections_2d=beside), [man])


def test_legs_that_are_guessed_have_no_say_in_which_side_is_left(rest_landmarks):
    points, confidences = rest_landmarks.copy(), np.ones(landmarks.COUNT)
    points[landmarks.LEGS, 1] = 2 * points[landmarks.HIPS, 1].mean() - points[landmarks.LEGS, 1]
    points[landmarks.pair("knee"), 1] += 0.1
    confidences[landmarks.LEGS] = 0.01
    assert handedness(points) < 0 < 0.5 < handedness(points, confidences)
