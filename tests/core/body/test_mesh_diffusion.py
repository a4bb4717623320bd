from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core import assets
from rigtrace.core.body.decimation import area_normals
from rigtrace.core.body.default_body import PARAMETERS, default_body, shape_space
from rigtrace.core.body.default_body.shape_directions import DirectionBuilder
from rigtrace.core.body.makehuman import read_makehuman
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.body.skinning import skin
from support.made_up import turned_in_world


@pytest.fixture(scope="module")
def painted(human):
    return read_makehuman(assets.path("body"))


def test_a_raised_arm_stretches_the_shoulder_less_than_with_the_painted_weights(painted):
    def largest_stretch(body):
        pose = turned_in_world(body, Pose.rest(len(body.skeleton)), LeftArm=(0, -2.0, 0))
        a, b = body.triangles.T[:2]
        before, after = (
            np.linalg.norm(x[a] - x[b], axis=1) for x in (body.vertices, skin(body, pose))
        )
        return (after / before).max()

    body = default_body()
    unsmoothed = replace(body, bones=painted.bones, weights=painted.weights)
    assert largest_stretch(body) < 0.8 * largest_stretch(unsmoothed)


@pytest.mark.parametrize("name", ["waist_width", "chest_width", "upper_arm_girth"])
def test_a_girth_creases_the_skin_less_than_its_raw_direction(painted, name):
    space = shape_space()

    def largest_turn(direction):
        before, after = (
            area_normals(space.source.points + value * direction, painted.triangles)
            for value in (0, 0.3)
        )
        sines = np.linalg.norm(np.cross(before, after), axis=1)
        return np.arctan2(sines, (before * after).sum(1)).max()

    smooth, raw = (
        space.directions[[*PARAMETERS].index(name)],
        DirectionBuilder(painted).directions()[name],
    )
    assert largest_turn(smooth) < 0.7 * largest_turn(raw)
    assert np.linalg.norm(smooth) > 0.7 * np.linalg.norm(raw)
