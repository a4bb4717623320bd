"""Several views' sightings made one, on made-up sightings whose truth is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from rigtrace.core.body import landmarks
from rigtrace.core.body.humanoid import recognise
from rigtrace.core.calibration.checks.rotation_check import correct_rotations
from rigtrace.core.evidence.people.actor_detections import consistent
from rigtrace.core.evidence.people.multi_view import fuse, prominence
from rigtrace.core.evidence.people.triangulation import handedness
from rigtrace.core.geometry import rotations
from rigtrace.core.job.job import View
from support import synthetic

CAMERAS = synthetic.camera_ring(5, (1000, 1000))


@pytest.fixture(scope="module")
def points(body):
    return landmarks.attach(body, recognise(body.skeleton)).rest(body.skeleton)


def sight(camera, points, seed=0):
    noise = np.random.default_rng([seed, *camera.name.encode()]).normal(0, 2, (33, 2))
    return camera, SimpleNamespace(pixels=camera.project(points) + noise, confidences=np.ones(33))


def worst_miss(person, points):
    return np.linalg.norm(person.points - points, axis=1).max()


@pytest.mark.parametrize(
    "flipped", [np.arange(33), np.concatenate([landmarks.HIPS, landmarks.LEGS])]
)
def test_a_flip_in_one_view_is_undone(points, flipped):
    wrong = points.copy()
    wrong[flipped] = points[landmarks.MIRROR[flipped]]
    person = fuse([sight(CAMERAS[0], wrong), *(sight(c, points) for c in CAMERAS[1:3])], points)
    assert len(person.detections_2d) == 3
    assert worst_miss(person, points) < 0.02


def test_the_views_overrule_an_expectation_that_faces_the_wrong_way(points):
    assert handedness(points) > 0.5 > -0.5 > handedness(points[landmarks.MIRROR])
    person = fuse([sight(camera, points) for camera in CAMERAS[:2]], points[landmarks.MIRROR])
    assert worst_miss(person, points) < 0.03


def test_one_stray_wrist_is_outvoted(points):
    wrong, wrist = points.copy(), landmarks.NAMES.index("left_wrist")
    wrong[wrist, 2] += 0.5
    found = consistent([sight(CAMERAS[0], wrong), *(sight(c, points) for c in CAMERAS[1:])], points)
    assert worst_miss(found.person, points) < 0.02
    assert found.rays.weights[0, wrist] < 0.1 < 0.9 < found.rays.weights[1:, wrist].min()


def test_a_sighting_of_someone_else_is_dropped(points):
    other = sight(CAMERAS[0], points + np.array([0.5, 0.7, 0.4]))
    assert list(consistent([other, sight(CAMERAS[1], points)], points).detections_2d) == ["cam02"]
    assert consistent([other], points) is None


def test_of_two_whom_every_camera_sees_the_far_one_is_a_bystander(points):
    behind = -(CAMERAS[0].position + CAMERAS[1].position) * [0.7, 0.7, 0]
    places = (points, points + 0.1 * behind, points + behind)
    actor, partner, bystander = prominence(
        [fuse([sight(camera, place) for camera in CAMERAS[:2]], place) for place in places]
    )
    assert bystander < 0.7 * actor < 0.95 * actor < partner


def people_seen_by(cameras, points):
    places = [points + np.array([x, y, 0]) for x in (-0.3, 0.3) for y in (-0.3, 0.3)]
    return [
        fuse([(told, sight(c, place, seed)[1]) for told, c in zip(CAMERAS, cameras)], place)
        for seed, place in enumerate(places)
    ]


def knocked(camera):
    turn = np.eye(4)
    turn[:3, :3] = rotations.to_matrix(rotations.from_vector(np.array([0.01, -0.012, 0.005])))
    return replace(camera, camera_from_world=turn @ camera.camera_from_world)


def test_a_knocked_camera_is_named_and_turned_back(points):
    true = [*CAMERAS[:2], knocked(CAMERAS[2]), *CAMERAS[3:]]
    views, notices = correct_rotations([View(c) for c in CAMERAS], people_seen_by(true, points))
    assert [notice.text.split()[0] for notice in notices] == ["cam03"]
    assert np.abs(CAMERAS[2].project(points) - true[2].project(points)).max() > 20
    for view, camera in zip(views, true):
        assert np.abs(view.camera.project(points) - camera.project(points)).max() < 2


@pytest.mark.parametrize("true", [CAMERAS, [knocked(CAMERAS[0]), *CAMERAS[1:3]]])
def test_sound_cameras_and_too_few_to_tell_are_left_alone(points, true):
    views = [View(camera) for camera in CAMERAS[: len(true)]]
    assert correct_rotations(views, people_seen_by(true, points)) == (views, [])
