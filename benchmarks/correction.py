"""Figures of the artist's workflow on `cartwheel`.

`.venv/bin/python -m benchmarks.correction` mends a spoiled arm from one rough correction. With
`--installed FOLDER`, Blender's user resources with the zip in them, it also times the panel against
a script in the application. It fails if a target is missed.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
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
TARGETS = {"mended joint_mm": 8.0, "panel over headless": 1.2, "longest tick, ms": 100.0}


def _score(folder: Path) -> float:
    result = folder / "result.blend"
    bpy.ops.wm.save_as_mainfile(filepath=str(result), copy=True)
    command = [SHARED / "tools" / "score", TAKE, result, "--frames", f"{FIRST}-{LAST}"]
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


def measure_correction(folder: Path) -> dict[str, float]:
    """Mean joint errors in mm: as tracked, with the left arm spoiled, and after correction."""
    from rigtrace.addon.rigs import read_rig

    rigtrace.register()
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.rigtrace.load_take(directory=str(TAKE))
    bpy.ops.rigtrace.track(frame_end=LAST + 1)
    metrics, scene = {"tracked joint_mm": _score(folder)}, bpy.context.scene
    armature = scene.rigtrace.actors[0].armature
    arm = [armature.pose.bones[name] for name in _left_arm(read_rig(armature).body.skeleton)]

    scene.frame_set(CORRECTED)
    correct_rotations = [bone.matrix_basis.to_quaternion() for bone in arm]
    for frame in range(FIRST, LAST + 1):
        scene.frame_set(frame)
        for bone in arm:
            _set_perturbed_rotation(bone, bone.matrix_basis.to_quaternion(), SPOILED_DEGREES)
            quaternion = bone.rotation_mode == "QUATERNION"
            bone.keyframe_insert("rotation_quaternion" if quaternion else "rotation_euler")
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
        line = shlex.join(["env", *settings, *blender, "-P", str(script), "--", str(TAKE)])
        tool = SHARED / "tools" / "real-blender"
        printed = subprocess.check_output([tool, line], text=True, cwd=ROOT)
        return next(json.loads(line) for line in printed.splitlines() if line[:1] == "{")

    headless = seconds("blender", "-b")["seconds"]
    panel = seconds("xvfb-run", "-a", "-s", "-screen 0 1280x900x24", "blender")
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
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        metrics = {} if options.timing_only else measure_correction(Path(folder))
    if options.installed:
        metrics |= time_the_panel(options.installed.resolve())
    for name, value in metrics.items():
        print(f"{name:22} {value:7.2f}", f"(at most {TARGETS[name]:g})" if name in TARGETS else "")
    return any(metrics.get(name, 0) > target for name, target in TARGETS.items())


if __name__ == "__main__":
    sys.exit(main())
