"""Writes the fixtures of a new format version: `python tests/stored/make.py VERSION`.

Those of earlier versions stand for users' files, and are never written again.
"""

import os
import shutil
import sys
import tempfile
from dataclasses import replace
from itertools import islice
from pathlib import Path

import bpy

import rigtrace
from rigtrace.addon.rigs import create_rig
from rigtrace.core.job.job import Actor, Job, Settings, View
from rigtrace.core.job.journal import JournalWriter, fingerprint, write_job
from rigtrace.core.worker.task_table import run

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from support import synthetic


def film(folder):
    body = synthetic.mannequin(around=5)
    poses, cameras = synthetic.motion(body, 5), synthetic.camera_ring(3, (200, 200))
    meshes = [synthetic.posed_vertices(body, pose) for pose in poses]
    synthetic.render_take(folder, meshes, body.triangles, cameras, plates=False)
    return synthetic.SyntheticTake(folder, body, poses, cameras, 30)


def write_journal(take):
    """A run on five frames that was killed after the second."""
    views = tuple(View(c, masks=take.folder / "masks" / c.name) for c in take.cameras)
    job = Job(views, (Actor("Figure", take.body, take.poses[0]),), (1, 2, 3, 4, 5), 30)
    job = replace(job, settings=Settings(seed=4))
    write_job(Path("run.job"), job)
    with JournalWriter(Path("run.journal"), fingerprint(job)) as journal:
        for record in islice((r for r in run(job) if not hasattr(r, "warning")), 3):
            journal.append(record)


def write_blend(take):
    """Four tracked frames, with a pin and a correction in the third."""
    rigtrace.register()
    bpy.ops.wm.read_homefile(use_empty=True)
    path = str(Path("scene.blend").absolute())
    bpy.ops.wm.save_as_mainfile(filepath=path)
    create_rig("Figure", take.body)
    bpy.ops.rigtrace.load_take(directory=str(take.folder.absolute()))
    bpy.context.scene.rigtrace.seed = 4
    bpy.ops.rigtrace.track(frame_end=4)
    bpy.context.scene.frame_set(3)
    hand = take.joints(3)[take.body.skeleton.names.index("mixamorig:LeftHand")]
    bpy.ops.rigtrace.pin(
        bone="mixamorig:LeftHand", camera="cam02", pixel=take.cameras[1].project(hand)
    )
    bpy.ops.rigtrace.refit()
    bpy.context.preferences.filepaths.save_version = 0
    bpy.ops.wm.save_as_mainfile(filepath=path, compress=True)


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name(f"version{sys.argv[1]}")
    with tempfile.TemporaryDirectory() as scratch:  # so that no path of this machine is stored
        os.chdir(scratch)
        made = film(Path("take"))
        write_journal(made)
        write_blend(made)
        shutil.copytree(scratch, target)
        os.chdir(target)
