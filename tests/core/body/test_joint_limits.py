import numpy as np
import pytest

from rigtrace.core.body.skeleton import Pose
from rigtrace.core.geometry import rotations
from support.tracking import bone


@pytest.mark.parametrize(("name", "forward"), [("LeftLeg", False), ("RightForeArm", True)])
def test_knees_and_elbows_bend_one_way(body_model, name, forward):
    joint, skeleton = bone(body_model.body, name), body_model.skeleton
    rest = Pose.rest(len(skeleton))
    end = list(skeleton.parents).index(joint)
    axis = np.cross(skeleton.rest[end, :3, 3] - skeleton.rest[joint, :3, 3], [0, -1, 0])
    axis = axis / np.linalg.norm(axis) @ skeleton.rest[joint, :3, :3]

    def allowed(angle):
        turns = rest.rotations.copy()
        turns[joint] = rotations.from_vector(angle * axis)
        angles = body_model.anatomy.angles(turns)[joint]
        return (np.abs(angles) <= body_model.anatomy.high[joint]).all()

    assert (allowed(1.2), allowed(-1.2)) == (forward, not forward)
