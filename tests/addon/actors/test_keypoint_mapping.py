import bpy
import numpy as np
import pytest

from rigtrace.addon.rigs import create_rig
from rigtrace.core.body.keypoint_bones import UNUSED
from rigtrace.core.errors import RigtraceError
from support import keypoints, stage, synthetic
from support.command_line import job_with

pytestmark = pytest.mark.usefixtures("french", "add_on")


def test_keypoints_alone_load_and_their_bones_can_be_chosen(synthetic_take, tmp_path):
    take, names = synthetic_take, ("left_wrist", "right_knee", "collar tag")
    folder, bones = tmp_path / "points", take.body.skeleton.names
    rows = [bones.index(name) for name in (stage.HAND, "mixamorig:RightLeg", "mixamorig:Neck")]
    for camera in take.cameras:
        pixels = np.array([[camera.project(take.joints(f)[rows])] for f in range(1, 13)])
        points = np.concatenate([pixels, np.ones_like(pixels[..., :1])], -1)
        keypoints.write_deeplabcut(folder / "keypoints" / f"{camera.name}.csv", names, points)
    synthetic.write_calibration(folder / "calibration.toml", take.cameras)
    create_rig("Zoë", take.body)
    bpy.ops.rigtrace.load_take(directory=str(folder))
    bpy.ops.rigtrace.add_actor()
    assert bpy.ops.rigtrace.track.poll()
    job = job_with("--fps", "60000/1001")
    assert (job.fps, bpy.context.scene.rigtrace.last_frame) == (pytest.approx(59.94, abs=1e-3), 12)
    assert job.views[1].keypoints == folder / "keypoints" / "cam02.csv"
    assert job.actors[0].keypoint_bones == {}

    bpy.ops.rigtrace.match_keypoints()
    points = stage.actor().points
    points["collar tag"].bone, points["right_knee"].bone = "mixamorig:Neck", ""
    assert job_with().actors[0].keypoint_bones == dict(zip(names, (rows[0], UNUSED, rows[2])))
    points["collar tag"].bone = "Tail"
    with pytest.raises(RigtraceError, match="'collar tag' is given to 'Tail'"):
        job_with()
