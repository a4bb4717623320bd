"""Figures of the artist's workflow on `cartwheel` and `room`.

`.venv/bin/python -m benchmarks.correction` mends a spoiled arm from one rough correction, and
another from two pins. With `--installed FOLDER`, Blender's user resources with the zip in them, it
also times the panel against a script in the application. It fails if a target is missed.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bpy
import numpy as np
from mathutils import Quaternion

import rigtrace
from rigtrace.core.body.humanoid import recognise
from rigtrace.core.body.skeleton import Skeleton

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
TAKE = SHARED / "takes" / "cartwheel"
FIRST, CORRECTED, LAST = 30, 45, 60  # frames: the spoiled range, and the correction within it
SPOILED_DEGREES, ROUGH_DEGREES = 60, 15  # errors of the spoiled arm, and of the correction
PINNED_TAKE, PINNED_RANGES = SHARED / "takes" / "room", (range(41, 81), range(161, 201))
TARGETS = {
    "pinned over tracked": 1.1,
    "later pins, s": 2.0,
    "mended joint_mm": 8.0,
    "panel over headless": 1.2,
    "longest tick, ms": 100.0,
}


def _score(folder: Path, take: Path = TAKE, frames: range = range(FIRST, LAST + 1)) -> float:
    result = folder / "result.blend"
    bpy.ops.wm.save_as_mainfile(filepath=str(result), copy=True)
    command = [SHARED / "tools" / "score", take, result, "--frames", f"{frames[0]}-{frames[-1]}"]
    printed = subprocess.check_output([sys.executable, *map(str, command)], text=True)
    return next(json.loads(line) for line in printed.splitlines() if line[:1] == "{")["joint_mm"]


def _left_arm(skeleton: Skeleton) -> list[str]:
    roles = recognise(skeleton)
    assert roles
    return [skeleton.names[roles[role]] for role in ("left_upper_arm", "left_forearm")]


def _set_perturbed_rotation(bone: bpy.types.PoseBone, start: Quaternion, degrees: float) -> None:
    location, _, scale = bone.matrix_basis.decompose()
    rotation = start @ Quaternion((0.6, 0, 0.8), np.radians(degrees))
    bone.matrix_basis = bone.matrix_basis.LocRotScale(location, rotation, scale)


def _spoil(arm: list[bpy.types.PoseBone], frames: range) -> None:
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        for bone in arm:
            _set_perturbed_rotation(bone, bone.matrix_basis.to_quaternion(), SPOILED_DEGREES)
            quaternion = bone.rotation_mode == "QUATERNION"
            bone.keyframe_insert("rotation_quaternion" if quaternion else "rotation_euler")


def measure_pins(folder: Path, tracked: Path | None = None) -> dict[str, float]:
    """Mean joint errors in mm. In the middle of each spoiled range, the wrist is pinned in two
    cameras, where it was tracked."""
    from rigtrace.addon.footage.camera_conversion import read_camera
    from rigtrace.addon.rigs import read_rig
    from rigtrace.addon.runs.correction_tasks import follow_pins
    from rigtrace.addon.runs.staged_run import Run

    if tracked:
        bpy.ops.wm.open_mainfile(filepath=str(tracked))
    else:
        bpy.ops.wm.read_homefile(use_empty=True)
        bpy.ops.rigtrace.load_take(directory=str(PINNED_TAKE))
        bpy.ops.rigtrace.track()
    scene, errors, seconds = bpy.context.scene, [], list[float]()
    armature = scene.rigtrace.actors[0].armature
    arm = [armature.pose.bones[name] for name in _left_arm(read_rig(armature).body.skeleton)]
    wrist = arm[-1].children[0]
    for frames in PINNED_RANGES:
        errors.append([_score(folder, PINNED_TAKE, frames)])
        scene.frame_set(frames[len(frames) // 2])
        target = np.array(armature.matrix_world @ wrist.head)
        _spoil(arm, frames)
        errors[-1].append(_score(folder, PINNED_TAKE, frames))
        scene.frame_set(frames[len(frames) // 2])
        for camera in map(read_camera, scene.rigtrace.views[:2]):
            pixel = camera.project(target)
            bpy.ops.rigtrace.pin(bone=wrist.name, camera=camera.name, pixel=pixel)
            start, key = time.monotonic(), scene.rigtrace.actors[0].key
            run = Run(scene, follow_pins(scene, key, False), folder / f"run{len(seconds)}")
            run.keeps_worker = True  # as in a window
            run.finish()
            seconds.append(time.monotonic() - start)
        errors[-1].append(_score(folder, PINNED_TAKE, frames))
    names = ("room tracked, mm", "room spoiled, mm", "room pinned, mm")
    worst = max(pinned / before for before, _, pinned in errors)
    times = {"first pin, s": seconds[0], "later pins, s": max(seconds[1:])}
    return dict(zip(names, np.mean(errors, axis=0))) | {"pinned over tracked": worst} | times


def measure_correction(folder: Path) -> dict[str, float]:
    """Mean joint errors in mm: as tracked, with the left arm spoiled, and after correction."""
    from rigtrace.addon.rigs import read_rig

    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.rigtrace.load_take(directory=str(TAKE))
    bpy.ops.rigtrace.track(frame_end=LAST + 1)
    metrics, scene = {"tracked joint_mm": _score(folder)}, bpy.context.scene
    armature = scene.rigtrace.actors[0].armature
    arm = [armature.pose.bones[name] for name in _left_arm(read_rig(armature).body.skeleton)]

    scene.frame_set(CORRECTED)
    correct_rotations = [bone.matrix_basis.to_quaternion() for bone in arm]
    _spoil(arm, range(FIRST, LAST + 1))
    metrics["spoiled joint_mm"] = _score(folder)

    scene.frame_set(CORRECTED)
    for bone, rotation in zip(arm, correct_rotations):
        _set_perturbed_rotation(bone, rotation, ROUGH_DEGREES)
    bpy.ops.rigtrace.refit()
    for direction in ("FORWARD", "BACKWARD"):
        scene.frame_set(CORRECTED)
        bpy.ops.rigtrace.track(direction=direction, frame_start=FIRST, frame_end=LAST)
    return metrics | {"mended joint_mm": _score(folder)}


def time_the_panel(resources: Path) -> dict[str, float]:
    """Tracking time in the Blender application, headless and from the panel."""

    def seconds(*blender: str) -> dict[str, float]:
        script = Path(__file__).with_name("panel_timing.py")
        settings = [f"BLENDER_USER_RESOURCES={resources}", f"RIGTRACE_CACHE={resources / 'cache'}"]
        settings.append("RIGTRACE_CACHE_MB=0")  # the tool clears the environment
        line = shlex.join(["env", *settings, *blender, "-P", str(script), "--", str(TAKE)])
        tool = SHARED / "tools" / "real-blender"
        printed = subprocess.check_output([tool, line], text=True, cwd=ROOT)
        return next(json.loads(line) for line in printed.splitlines() if line[:1] == "{")

    headless = seconds("blender", "-b")["seconds"]
    panel = seconds("xvfb-run", "-a", "-s", "-screen 0 1600x1000x24", "blender")
    return {
        "headless, s": headless,
        "panel, s": panel["seconds"],
        "panel over headless": panel["seconds"] / headless,
        "longest tick, ms": 1000 * panel["longest_tick"],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--installed", type=Path, metavar="FOLDER", help="under /tmp")
    parser.add_argument("--timing-only", action="store_true")
    parser.add_argument("--room", type=Path, metavar="BLEND", help="`room`, tracked already")
    options = parser.parse_args()
    metrics: dict[str, float] = {}
    if not options.timing_only:
        rigtrace.register()
        with tempfile.TemporaryDirectory() as folder:
            metrics = measure_correction(Path(folder)) | measure_pins(Path(folder), options.room)
    if options.installed:
        metrics |= time_the_panel(options.installed.resolve())
    for name, value in metrics.items():
        print(f"{name:22} {value:7.2f}", f"(at most {TARGETS[name]:g})" if name in TARGETS else "")
    return any(metrics.get(name, 0) > target for name, target in TARGETS.items())


if __name__ == "__main__":
    sys.exit(main())
