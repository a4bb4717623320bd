"""Sync, calibration from the actor, the check and refining, through the real command line.

Run it as `.venv/bin/python -m benchmarks.setting_up [CASE...]`. It fails if a target is missed.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from .changes import copy_take
from .measure import Failed, measure
from .run import RIGTRACE, SHARED, Metrics, show

_IN_BLENDER = """
import json, sys, bpy, rigtrace
rigtrace.register()
path = sys.argv[1]
{}
"""
_SYNC = """
bpy.ops.rigtrace.load_take(directory=path)
bpy.ops.rigtrace.find_sync(source="MOTION")
scene = bpy.context.scene
fps = scene.render.fps / scene.render.fps_base
print(json.dumps([view.offset * fps for view in scene.rigtrace.views]))
"""
_JOINTS = """
bpy.ops.wm.open_mainfile(filepath=path)
scene, rows = bpy.context.scene, []
rig = scene.rigtrace.actors[0].armature
for frame in range(scene.frame_start, scene.frame_end + 1):
    scene.frame_set(frame)
    rows.append([(rig.matrix_world @ rig.pose.bones[name].head)[:] for name in sys.argv[2:]])
print(json.dumps(rows))
"""
_REFINE = """
bpy.ops.wm.open_mainfile(filepath=path)
bpy.ops.rigtrace.refine_cameras()
bpy.ops.wm.save_mainfile()
print([])
"""


def _in_blender(script: str, folder: Path, *arguments: object) -> np.ndarray:
    command = [sys.executable, "-c", _IN_BLENDER.format(script), *arguments]
    lines = measure(command, folder / "blender.log").output.splitlines()
    return np.array(json.loads([line for line in lines if line.startswith("[")][-1]))


def _trim(path: Path, start: int, end: int) -> None:
    reader = cv2.VideoCapture(str(path))
    size = round(reader.get(cv2.CAP_PROP_FRAME_WIDTH)), round(reader.get(cv2.CAP_PROP_FRAME_HEIGHT))
    codec, fps = cv2.VideoWriter_fourcc(*"MJPG"), reader.get(cv2.CAP_PROP_FPS)
    writer = cv2.VideoWriter(str(path.with_suffix(".avi")), codec, fps, size)
    for index in range(end):
        picture = reader.read()[1]
        if index >= start:
            writer.write(picture)
    writer.release()
    reader.release()
    path.unlink()


def sync(take: str, calibrated: bool, folder: Path) -> Metrics:
    """Sync error of the worst camera pair, after trimming up to a third off each video, mostly at
    the start."""
    copy = copy_take(SHARED / "takes" / take, folder)
    videos = sorted(copy.take.glob("videos/*"))
    length = round(cv2.VideoCapture(str(videos[0])).get(cv2.CAP_PROP_FRAME_COUNT))
    rng = np.random.default_rng(calibrated)
    starts = rng.permutation(np.linspace(0, length // 3, len(videos)).astype(int))
    for video, start in zip(videos, starts):
        _trim(video, start, length - rng.integers(length // 3 - start + 1))
    if not calibrated:
        (copy.take / "calibration.toml").unlink()
    shown = _in_blender(_SYNC, folder, copy.take) + starts
    return {"offset_frames": np.ptp(shown), "pictures_apart": np.ptp(shown.round())}


def calibration(take: str, height: float, folder: Path, rig: bool = True) -> Metrics:
    """Errors of tracking without a calibration, after similarity alignment to the true joints."""
    copy, result = copy_take(SHARED / "takes" / take, folder), folder / "result.blend"
    (copy.take / "calibration.toml").unlink()
    options = ["--height", height, "--no-surface", *([] if rig else ["--template", "default"])]
    run = measure([RIGTRACE, "track", copy.take, "-o", result, *options], folder / "track.log")
    truth = np.load(copy.reference / "truth" / "truth.npz")
    bones, true = (truth[f"{truth['actors'][0]}/{key}"] for key in ("bones", "joints"))
    if not rig:  # the truth ends with the limbs' twelve joints
        parts = ("Arm", "ForeArm", "Hand", "UpLeg", "Leg", "Foot")
        bones = [f"mixamorig:{side}{part}" for part in parts for side in ("Left", "Right")]
        true = true[:, -len(bones) :]
    found = _in_blender(_JOINTS, folder, result, *bones)
    if len(found) != len(true):
        raise Failed(f"{take}: the result has {len(found)} frames of {len(true)}. Check the sync.")
    found, true = found.reshape(-1, 3), true.reshape(-1, 3)
    matrix, scale = cv2.estimateAffine3D(found, true, force_rotation=True)
    aligned = scale * found @ matrix[:, :3].T + matrix[:, 3]
    return {
        "joint_mm": 1000 * np.linalg.norm(aligned - true, axis=1).mean(),
        "scale_pct": 100 * abs(scale - 1),
        "tilt_degrees": np.degrees(np.arccos(matrix[2, 2])),
        "floor_mm": 1000 * abs((scale * found[:, 2] - true[:, 2]).mean()),
        "seconds": run.seconds,
    }


def check(take: str, faulty: list[str], folder: Path) -> Metrics:
    """The number of cameras that `rigtrace check` wrongly reports or overlooks."""
    command = [str(RIGTRACE), "check", str(SHARED / "takes" / take)]
    lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    named = {line.split()[0] for line in lines}
    return {"wrong_findings": len(named ^ set(faulty or ["Nothing"]))}


def refining(take: str, camera: str, folder: Path) -> Metrics:
    """One camera's reprojection error in pixels, before and after Refine Cameras."""

    def residual(source: Path) -> float:
        outputs = ["-o", folder / "result.blend", "--report", folder / "report.json"]
        measure([RIGTRACE, "track", source, *outputs, "--no-surface"], folder / "track.log")
        return json.loads((folder / "report.json").read_bytes())["residual_px"][camera]

    before = residual(SHARED / "takes" / take)
    _in_blender(_REFINE, folder, (folder / "result.blend").replace(folder / "refined.blend"))
    after = residual(folder / "refined.blend")
    return {"before_px": before, "after_px": after, "residual_share": after / before}


_SYNC_TARGETS, _CALIBRATION_TARGETS = {"pictures_apart": 1.0}, {"joint_mm": 40.0}
_CHECK_TARGETS = {"wrong_findings": 0.0}
MEASURES: dict[str, tuple[Callable[[Path], Metrics], Metrics]] = {
    "sync-lab": (partial(sync, "lab", True), _SYNC_TARGETS),
    "sync-street": (partial(sync, "street", True), _SYNC_TARGETS),
    "sync-lab-uncalibrated": (partial(sync, "lab", False), _SYNC_TARGETS),
    "sync-street-uncalibrated": (partial(sync, "street", False), _SYNC_TARGETS),
    "calibrate-street": (partial(calibration, "street", 1.85), _CALIBRATION_TARGETS),
    "calibrate-plates": (partial(calibration, "plates", 1.8), _CALIBRATION_TARGETS),
    "calibrate-plates-default-body": (
        partial(calibration, "plates", 1.8, rig=False),
        _CALIBRATION_TARGETS,
    ),
    "calibrate-handheld": (partial(calibration, "handheld", 1.8), {}),
    "check-lab": (partial(check, "lab", ["cam_03"]), _CHECK_TARGETS),
    "check-street": (partial(check, "street", []), _CHECK_TARGETS),
    "refine-lab": (partial(refining, "lab", "cam_03"), {"residual_share": 0.5}),
}


def main() -> int:
    patterns, missed = sys.argv[1:] or ["*"], []
    chosen = [name for name in MEASURES if any(fnmatchcase(name, each) for each in patterns)]
    if not chosen:
        sys.exit(f"The cases are: {', '.join(MEASURES)}")
    for name in chosen:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            missed += show(MEASURES[name][0](Path(scratch)), MEASURES[name][1])
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
