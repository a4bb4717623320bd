import bpy
import numpy as np
import pytest

from rigtrace.addon.actors import actor_list
from rigtrace.core.errors import RigtraceError
from support import stage
from support.command_line import job_with

pytestmark = pytest.mark.usefixtures("french", "add_on")


def dance(take):
    """Key the true motion on the rig, in an action named Dance."""
    every = np.ones(len(take.body.skeleton), bool)
    actor_list.read_actor(stage.actor()).write_keys(dict(enumerate(take.poses, 1)), every, ~every)
    action = stage.armature().animation_data.action
    action.name, action.use_fake_user = "Dance", True
    return np.array([pose.rotations for pose in take.poses])


def degrees_apart(a, b):
    return np.degrees(2 * np.arccos(np.abs((a * b).sum(-1)).clip(max=1)))


@pytest.mark.parametrize("source", ["action", "bvh"])
def test_a_prior_is_read_and_leaves_the_scene_as_it_was(loaded, tmp_path, source):
    true, file = dance(loaded), tmp_path / "danse é.bvh"
    bpy.ops.rigtrace.export(filepath=str(file))
    stage.armature().animation_data.action = None
    bpy.context.view_layer.objects.active = stage.armature()
    bpy.ops.object.mode_set(mode="POSE")
    before = set(bpy.data.user_map())
    motion = job_with("--prior", file if source == "bvh" else "Dance").example_motion
    limbs = [loaded.body.skeleton.names.index(name) for name in (stage.ARM, stage.FOREARM)]
    assert degrees_apart(true[0], true[-1])[limbs].min() > 10
    assert degrees_apart(motion, true)[:, limbs].max() < 2
    assert set(bpy.data.user_map()) == before
    assert (bpy.context.mode, bpy.context.object) == ("POSE", stage.armature())


def test_a_spoilt_bvh_is_named(loaded, tmp_path):
    (tmp_path / "bad.bvh").write_text("HIERARCHY\nROOT Hips\n{\nOFFSET a b")
    before = set(bpy.data.user_map())
    with pytest.raises(RigtraceError, match=r"bad\.bvh"):
        job_with("--prior", tmp_path / "bad.bvh")
    assert set(bpy.data.user_map()) == before
