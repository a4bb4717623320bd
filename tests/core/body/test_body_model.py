from dataclasses import replace

from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.body.skeleton import Pose
from support.tracking import bone


def test_a_bone_with_little_surface_rides_along(body):
    hand = bone(body, "LeftHand")
    vertices = body.vertices.copy()
    own = body.bones[:, 0] == hand
    vertices[own] = body.skeleton.rest[hand, :3, 3] + 0.1 * (vertices[own] - vertices[own].mean(0))
    articulation = BodyModel(
        replace(body, vertices=vertices), Pose.rest(len(body.skeleton))
    ).articulation
    assert hand not in articulation.rotated
    assert bone(body, "RightHand") in articulation.rotated
    assert list(articulation.moved) == [bone(body, "Hips")]
