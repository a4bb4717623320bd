import numpy as np

from rigtrace.core.body import landmarks
from rigtrace.core.evidence.people.actor_detections import (
    ActorRegion,
    filter_detections,
    silhouette_of,
)
from rigtrace.core.geometry.roi_camera import RoiCamera
from support.detections import CAMERAS, detection, worst_error


def test_one_stray_wrist_is_outvoted(rest_landmarks):
    wrong, wrist = rest_landmarks.copy(), landmarks.NAMES.index("left_wrist")
    wrong[wrist, 2] += 0.5
    found = filter_detections(
        [detection(CAMERAS[0], wrong), *(detection(c, rest_landmarks) for c in CAMERAS[1:])],
        rest_landmarks,
    )
    assert worst_error(found.person, rest_landmarks) < 0.02
    assert found.rays.weights[0, wrist] < 0.1 < 0.9 < found.rays.weights[1:, wrist].min()


def test_a_detection_of_someone_else_is_dropped(rest_landmarks):
    other = detection(CAMERAS[0], rest_landmarks + np.array([0.5, 0.7, 0.4]))
    assert list(
        filter_detections(
            [other, detection(CAMERAS[1], rest_landmarks)], rest_landmarks
        ).detections_2d
    ) == ["cam02"]
    assert filter_detections([other], rest_landmarks) is None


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
