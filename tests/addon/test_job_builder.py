import bpy
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats import size_limits
from support import stage
from support.command_line import job_with

pytestmark = pytest.mark.usefixtures("french", "add_on")


@pytest.mark.slow
def test_corrected_frames_are_references(tracked):
    stage.turn(stage.ARM, 5, 20)
    (actor,) = job_with().actors
    assert list(actor.references) == [5]
    joints = actor.body.skeleton.joints(actor.references[5])
    assert joints == pytest.approx(stage.joints(tracked, 5), abs=1e-5)


def test_default_bodies_are_numbered_and_a_huge_rig_is_refused(loaded, monkeypatch):
    bpy.ops.rigtrace.add_default_body()
    bpy.ops.rigtrace.add_default_body()
    names = [actor.armature.name for actor in bpy.context.scene.rigtrace.actors]
    assert names == ["Zoë", "Actor1", "Actor2"]
    monkeypatch.setattr(size_limits, "VERTICES", len(loaded.body.vertices))
    with pytest.raises(RigtraceError, match="Actor1: it has more than the limit"):
        job_with()
