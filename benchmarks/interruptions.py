"""Kills a run again and again, and compares what resuming gives with an unbroken run.

Run it as `.venv/bin/python -m benchmarks.interruptions [TAKE]`. The worker and Blender are killed
in turn, at random moments from start-up to saving. Now and then the journal is also cut short.
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import bpy
import numpy as np
import psutil

from .run import RIGTRACE, SHARED

_KILLS = 20  # before the run is left to finish
_MAX_DIFFERENCE_MM = 1.0  # of any vertex from the uninterrupted run


def vertices(path: Path) -> np.ndarray:
    """(F, V, 3) world positions of every tenth vertex of the evaluated skinned meshes."""
    bpy.ops.wm.open_mainfile(filepath=str(path))
    scene, frames = bpy.context.scene, []
    for frame in range(scene.frame_start, scene.frame_end + 1):
        scene.frame_set(frame)
        graph = bpy.context.evaluated_depsgraph_get()
        meshes = [o.evaluated_get(graph) for o in scene.objects if o.find_armature()]
        frames.append(
            [mesh.matrix_world @ v.co for mesh in meshes for v in mesh.data.vertices[:][::10]]
        )
    return np.array(frames)


def interrupt(command: list[object], after: float, worker: bool) -> bool:
    """Run a command and kill it, or its worker, `after` seconds. False if it had succeeded."""
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    with suppress(subprocess.TimeoutExpired):
        process.wait(after)
    with suppress(psutil.NoSuchProcess):
        children = psutil.Process(process.pid).children()
        (children[0] if worker and children else process).kill()
    if "Traceback" in (stderr_text := process.communicate()[1]):
        sys.exit(stderr_text)
    return process.returncode != 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("take", nargs="?", type=Path, default=SHARED / "takes" / "fox")
    take, rng = parser.parse_args().take, random.Random(0)
    with tempfile.TemporaryDirectory() as scratch:
        reference, resumed = Path(scratch, "whole.blend"), Path(scratch, "broken.blend")
        began = time.monotonic()
        subprocess.run([RIGTRACE, "track", take, "-o", reference], check=True, capture_output=True)
        seconds, expected = time.monotonic() - began, vertices(reference)
        shutil.copyfile(reference, resumed)  # an earlier output, which no kill may harm
        command, kills, worst = [RIGTRACE, "track", take, "-o", resumed, "--resume"], 0, 0.0
        while True:
            killed = interrupt(
                command, rng.uniform(0, seconds) if kills < _KILLS else 1e6, kills % 2 == 0
            )
            worst = max(worst, 1000 * np.linalg.norm(vertices(resumed) - expected, axis=-1).max())
            if kills == _KILLS:
                break
            kills += killed
            for journal in Path(f"{resumed}.journal").glob("*.journal") if kills % 4 == 0 else ():
                with journal.open("r+b") as file:
                    file.truncate(rng.randrange(journal.stat().st_size + 1))
    print(f"{kills} kills; the largest difference from an unbroken run is {worst:.4f} mm")
    return int(killed or not worst <= _MAX_DIFFERENCE_MM)


if __name__ == "__main__":
    sys.exit(main())
