import numpy as np
import pytest

from rigtrace.core.calibration.checks.rotation_check import correct_rotations
from rigtrace.core.job.job import View
from support.detections import CAMERAS, people_seen_by, turned_camera


def knocked(camera):
    return turned_camera(camera, (0.01, -0.012, 0.005))


def test_a_knocked_camera_is_named_and_turned_back(rest_landmarks):
    true = [*CAMERAS[:2], knocked(CAMERAS[2]), *CAMERAS[3:]]
    views, notices = correct_rotations(
        [View(c) for c in CAMERAS], people_seen_by(true, rest_landmarks)
    )
    assert [notice.text.split()[0] for notice in notices] == ["cam03"]
    assert np.abs(CAMERAS[2].project(rest_landmarks) - true[2].project(rest_landmarks)).max() > 20
    for view, camera in zip(views, true):
        assert (
            np.abs(view.camera.project(rest_landmarks) - camera.project(rest_landmarks)).max() < 2
        )


@pytest.mark.parametrize("true", [CAMERAS, [knocked(CAMERAS[0]), *CAMERAS[1:3]]])
def test_sound_cameras_and_too_few_to_tell_are_left_alone(rest_landmarks, true):
    views = [View(camera) for camera in CAMERAS[: len(true)]]
    assert correct_rotations(views, people_seen_by(true, rest_landmarks)) == (views, [])
