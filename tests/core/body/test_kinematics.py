"""Fast kinematics against the plain version."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.kinematics import Kinematics, Skin
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.body.skinning import skin
from rigtrace.core.geometry import rotations
from support.bodies import SHEARED, in_world


@pytest.mark.parametrize("dual", [False, True])
def test_the_skinning_kernel_matches_the_plain_version(body, random, dual):
    count = len(body.skeleton)
    body = replace(in_world(body, SHEARED), dual_quaternion=np.full(len(body.vertices), dual))
    turns = rotations.from_vector(random.normal(0, 1.2, (count, 3)))
    pose = Pose(turns, random.normal(0, 0.1, (count, 3)), np.full((count, 3), 1.05))
    points = Skin(body.vertices, body.bones.astype(np.int32), body.weights, body.dual_quaternion)
    posed = Kinematics(body.skeleton).posed(pose)
    assert posed.points(points) == pytest.approx(skin(body, pose), abs=1e-9)
    assert posed.joints() == pytest.approx(body.skeleton.joints(pose), abs=1e-9)
