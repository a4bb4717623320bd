from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.checks.rough_calibration import fit_to_people
from rigtrace.core.job.job import View
from support.detections import CAMERAS, people_seen_by, turned_camera

STILL, UP, DOWN = (0, 0, 0), (0.08, 0.01, 0), (-0.05, 0, 0)


def views(count, folder):
    return [View(camera, video=folder / "unread.mp4") for camera in CAMERAS[:count]]


@pytest.mark.parametrize("turns", [(STILL, UP, STILL), (STILL, DOWN, UP, STILL, STILL)])
def test_cameras_that_triangulation_drops_are_turned_back(rest_landmarks, tmp_path, turns):
    true = [turned_camera(*each) for each in zip(CAMERAS, turns)]
    people = people_seen_by(true, rest_landmarks)
    assert [bool(person.outliers_2d) for person in people] == [True] * 4
    rough = fit_to_people(views(len(true), tmp_path), people)
    cameras = [view.camera for view in rough.views]
    assert [len(p.detections_2d) for p in people_seen_by(true, rest_landmarks, cameras)] == [
        len(true)
    ] * 4
    assert rough.notice.text.split()[0] == CAMERAS[turns.index(UP)].name
    for found, camera in zip(cameras, true):
        error = np.abs(found.project(rest_landmarks) - camera.project(rest_landmarks)).max()
        assert error < 0.15 * rough.pixels


def test_sound_cameras_are_left_alone(rest_landmarks, tmp_path):
    assert fit_to_people(views(3, tmp_path), people_seen_by(CAMERAS[:3], rest_landmarks)) is None


def test_a_fault_that_is_no_rotation_is_left_to_the_diagnosis(rest_landmarks, tmp_path):
    zoomed = replace(CAMERAS[2], focal=tuple(2 * each for each in CAMERAS[2].focal))
    people = people_seen_by([*CAMERAS[:2], zoomed], rest_landmarks)
    assert [list(person.outliers_2d) for person in people] == [[zoomed.name]] * 4
    assert fit_to_people(views(3, tmp_path), people) is None
