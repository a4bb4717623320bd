import cv2
import numpy as np
import pytest

from rigtrace.core.geometry.outline import project
from rigtrace.core.geometry.roi_camera import RoiCamera
from support import synthetic


@pytest.mark.parametrize("size", [(320, 320), (1500, 1900)], ids=["small", "shrunk"])
def test_a_roi_shows_a_point_where_it_projects_it(size):
    camera, point = synthetic.camera_ring(size=size)[1], np.array([[0.4, -0.3, 1.4]])
    roi = RoiCamera.around(camera, point + np.array([[0, 0, 0], [-0.5, 0, -1]]), 0.3, 1.75)
    pixel = project(point, roi.matrix)[:, :2]
    assert roi.to_footage(pixel) == pytest.approx(camera.project(point))
    away = np.mgrid[: size[1], : size[0]][::-1] - camera.project(point)[0][:, None, None]
    spot = (255 * np.exp(-(away**2).sum(0) / (size[0] / 60) ** 2)).astype(np.uint8)
    moments = cv2.moments(roi.resample(spot))
    assert np.array([moments["m10"], moments["m01"]]) / moments["m00"] == pytest.approx(
        pixel[0], abs=0.1
    )


def test_there_is_no_roi_on_what_is_behind_the_camera():
    camera = synthetic.camera_ring()[0]
    assert RoiCamera.around(camera, 2 * camera.position[None], 0.3, 1.75) is None
