from dataclasses import replace

import numpy as np
import pytest

from rigtrace.addon.rigs import (
    create_rig,
    read_rig,
    reshape_rig,
)
from rigtrace.core.body.skinning import skin
from rigtrace.core.errors import RigtraceError
from support import scenes, synthetic
from support.scenes import TENTH_OF_A_MM


def test_a_created_rig_reads_back_as_its_body():
    body = synthetic.mannequin()
    body.skeleton.limits[7, 0], body.skeleton.locked[8, 1] = (-0.5, 2), True
    read = read_rig(create_rig("Actor", body)).body
    for field in ("rest", "limits", "locked", "movable"):
        expected = getattr(body.skeleton, field)
        assert np.allclose(getattr(read.skeleton, field), expected, atol=1e-4)
    assert read.skeleton.names == body.skeleton.names
    pose = synthetic.motion(body)[-1]
    assert scenes.distance(skin(read, pose), skin(body, pose)) < TENTH_OF_A_MM


def test_reshaping_keeps_the_pose_and_shape_keys(armature, mesh):
    rig = read_rig(armature)
    pose = scenes.random_pose(rig)
    scenes.key(rig, {1: pose})
    rig.write_surfaces({1: np.full_like(rig.body.vertices, 0.01)})
    rest = rig.body.skeleton.rest.copy()
    rest[:, :3, 3] *= 1.2
    skeleton = replace(rig.body.skeleton, rest=rest)
    taller = replace(rig.body, skeleton=skeleton, vertices=1.2 * rig.body.vertices)
    reshape_rig(armature, taller)
    assert scenes.distance(scenes.shown_at(1), skin(taller, pose, 0.01)) < TENTH_OF_A_MM
    with pytest.raises(RigtraceError, match="cannot be reshaped"):
        reshape_rig(armature, synthetic.mannequin(around=7))
