import bpy
import numpy as np
import pytest

from rigtrace.addon.rigs import (
    bind_automatically,
    read_rig,
)
from rigtrace.core.body.skinning import skin
from support import scenes
from support.scenes import ARM


@pytest.mark.parametrize("scale", [1, 0.01])
def test_binding_weights_every_vertex_and_moves_nothing(armature, mesh, scale):
    on_arm = [v.index for v in mesh.data.vertices if 0.25 < v.co.x < 0.35 and v.co.z > 1.2]
    mesh.vertex_groups.clear()
    mesh.modifiers.clear()
    mesh.parent = None
    mesh.scale = armature.scale = (scale,) * 3
    mesh.location = armature.location = (1, 2, 3)
    before, objects = scenes.shown(), set(bpy.data.objects)
    bind_automatically(mesh, armature)
    assert scenes.distance(scenes.shown(), before) < 1e-5 and set(bpy.data.objects) == objects
    rig = read_rig(armature)
    body = rig.body
    assert rig.warnings == [] and np.allclose(body.weights.sum(axis=1), 1)
    strongest = body.bones[on_arm, body.weights[on_arm].argmax(axis=1)]
    assert {body.skeleton.names[bone] for bone in strongest} == {ARM}


def test_binding_keeps_the_weights_that_exist(armature, mesh):
    for group in mesh.vertex_groups:
        group.remove(range(20))
    before = read_rig(armature).body
    bind_automatically(mesh, armature)
    rig = read_rig(armature)
    pose = scenes.random_pose(rig)
    assert np.allclose(skin(rig.body, pose)[20:], skin(before, pose)[20:]) and not rig.warnings
