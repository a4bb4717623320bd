import numpy as np

from rigtrace.core.evidence.silhouettes.shape_prior import ShapeSamples
from rigtrace.core.geometry.outline import project
from rigtrace.core.geometry.raster import Raster
from rigtrace.core.geometry.roi_camera import RoiCamera
from support import synthetic
from support.bodies import moved, posed_body
from support.tracking import bone


def test_a_hand_sunk_in_a_chest_keeps_its_pixels(body, random):
    hand = bone(body, "LeftHand")
    palm = body.vertices[body.bones[:, 0] == hand].mean(0)
    chest = body.vertices[body.bones[:, 0] == bone(body, "Spine1")].mean(0)
    present_actors = [posed_body("a", body), posed_body("b", moved(body, chest - palm))]
    camera = synthetic.camera_ring()[1]
    roi = RoiCamera.around(camera, present_actors[0].points, 0.2, 1.75)
    x, y = np.rint(project(chest[None], roi.matrix)[0, :2]).astype(int)
    plain = Raster(roi.size)
    for actor in present_actors:
        plain.draw(project(actor.points, roi.matrix), actor.body_model.proxy.topology.triangles)
    assert plain.faces[y, x] < plain.starts[1]
    drawn = ShapeSamples(present_actors, 1, random).drawn(roi.matrix, plain.faces.shape)[0]
    assert drawn[y, x] == len(body.skeleton) + hand
    assert ((drawn >= 0) == (plain.faces >= 0)).mean() > 0.98
