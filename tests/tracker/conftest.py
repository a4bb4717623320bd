from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.geometry import rotations
from rigtrace.core.geometry.roi_camera import RoiCamera
from support import synthetic


@pytest.fixture
def random():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def body():
    return synthetic.mannequin()


@pytest.fixture(scope="session")
def body_model(body):
    return BodyModel(body, Pose.rest(len(body.skeleton)))


@pytest.fixture
def pose(body, random):
    count = len(body.skeleton)
    turns = rotations.from_vector(random.normal(0, 0.3, (count, 3)))
    return replace(Pose.rest(count), rotations=turns)


@pytest.fixture
def roi(body_model, pose):
    points = body_model.posed(pose).points(body_model.proxy.skin)
    return RoiCamera.around(synthetic.camera_ring()[0], points, 0.2, body_model.size)
