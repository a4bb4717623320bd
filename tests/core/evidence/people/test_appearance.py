import numpy as np

from rigtrace.core.body.skeleton import Pose
from rigtrace.core.evidence.people.appearance import colour_distance, projected_colours
from rigtrace.core.evidence.people.multi_view import ViewImage
from support import synthetic


def test_clothes_are_told_apart_through_a_change_of_exposure(body_model):
    points = body_model.posed(Pose.rest(20)).points(body_model.landmarks)

    def colours(bgr, shift=0.0):
        pictures = [
            ViewImage(camera, np.full((*camera.size[::-1], 3), bgr, np.uint8))
            for camera in synthetic.camera_ring(3)
        ]
        return projected_colours(pictures, points + np.array([0, 0, shift]))

    red, unseen = colours((40, 40, 160)), colours((40, 40, 160), 50.0)
    assert colour_distance(red, colours((50, 50, 200))) < 1
    assert colour_distance(red, colours((160, 40, 40))) > 2
    assert np.isnan(unseen).all() and colour_distance(red, unseen) == 0
