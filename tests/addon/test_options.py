"""From the command line's options and the scene's settings to the job."""

import subprocess
import sys

import bpy
import numpy as np
import pytest

from rigtrace.addon import job_builder
from rigtrace.addon.actors import actor_list
from rigtrace.addon.cli import option_settings
from rigtrace.addon.cli.arguments import parser
from rigtrace.addon.footage import footage_paths
from rigtrace.addon.rigs import create_rig
from rigtrace.core.body.keypoint_bones import UNUSED
from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats import size_limits
from rigtrace.core.job.job import Settings
from support import keypoints, stage, synthetic


def job_with(*options):
    scene = bpy.context.scene
    option_settings.apply(
        scene, parser().parse_args(["track", "take", "-o", "o", *map(str, options)])
    )
    keys = [actor.key for actor in actor_list.present_actors(scene)]
    return job_builder.tracking_job(
        scene, job_builder.read_subjects(scene, keys, False), range(1, 13)
    )


def test_the_defaults_are_the_cores(loaded):
    job = job_with()
    assert job.settings == Settings()
    assert job.labels is job.clouds is job.clean_plates is job.example_motion is None
    assert [(view.fps, view.offset, view.path) for view in job.views] == [(30, 0, None)] * 4


def test_every_option_reaches_the_job(loaded, tmp_path):
    options = (
        "--method handheld --quality draft --no-detector --segmentation shape --optimizer apf "
        "--likelihood colour,chamfer-edges --likelihood hamming --predictor gaussian-process "
        "--without view-view,l1 --no-smooth --reduce-keys 1.5 --shapes compact"
    )
    folders = "--save-labels", tmp_path / "l", "--clean-plates", tmp_path / "p"
    job = job_with(*options.split(), *folders, "--clouds", tmp_path)
    assert job.settings == Settings(
        method="handheld",
        quality="draft",
        detector=False,
        segmentation="shape",
        optimizer="apf",
        likelihoods=("chamfer-edges", "colour", "hamming"),
        predictor="gaussian-process",
        without=("view-view", "l1"),
    )
    assert (job.labels, job.clean_plates, job.clouds) == (tmp_path / "l", tmp_path / "p", tmp_path)
    curves = bpy.context.scene.rigtrace.curves
    assert (curves.smooth, curves.key_tolerance, curves.shapes) == (False, 1.5, "COMPACT")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--actors", "2"], "--template default"),
        (["--fps", "25"], "cam01.mp4"),
        (["--prior", "Waltz"], "Waltz"),
        (["--prior", "gone.bvh"], "gone.bvh"),
        (["--clouds", "nowhere"], "nowhere"),
    ],
)
def test_options_that_cannot_apply_are_refused(loaded, options, said):
    with pytest.raises(RigtraceError, match=said):
        job_with(*options)


def test_a_takes_clouds_are_found_and_move_with_the_file(take, tmp_path):
    (take.folder / "Clouds").mkdir()
    bpy.ops.rigtrace.load_take(directory=str(take.folder))
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    scene = bpy.context.scene
    assert scene.rigtrace.clouds.startswith("//")
    assert footage_paths.resolve(scene, scene.rigtrace.clouds) == take.folder / "Clouds"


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


def test_enabling_loads_neither_numpy_nor_the_core():
    script = (
        "import bpy, sys\n"
        "sys.modules['numpy'] = None\n"
        "import rigtrace\n"
        "rigtrace.register()\n"
        "print('Loaded:', *(name for name in sys.modules if 'rigtrace.core.body' in name))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[-1].strip()) == (0, "Loaded:"), done.stderr
