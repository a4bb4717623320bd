"""The journals of runs started in Blender, kept until their frames are saved.

Each run has a folder in the user's cache, named after when it began. Closing the file in good order
removes them, so whatever is found there was left by a crash.
"""

import hashlib
import shutil
import time
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Scene

from ...core import assets
from ...core.errors import RigtraceError
from ...core.job.job import Job
from ...core.job.journal import JournalReader, read_job
from ...core.job.records import FrameResult
from .. import job_builder
from ..actors import actor_list, corrections
from ..cameras import camera_animation, views
from ..footage import footage_paths
from ..results.result_writer import ResultWriter
from . import tracking_tasks

_KEPT_SECONDS = 30 * 24 * 3600
_BATCH = 64  # records
_own: list[Path] = []  # of runs since the file was opened


def new_folder(scene: Scene) -> Path:
    """For a run about to start. Runs that were undone are dropped."""
    _prune()
    home = _home(scene)
    _remove([each for each in _own if each.parent == home and each.name > scene.rigtrace.last_run])
    _own.append(home / f"{time.time_ns():020}")
    return _own[-1]


def drop_own(keep: Path | None = None) -> None:
    _remove([folder for folder in _own if folder != keep])


def recoverable(scene: Scene) -> list[Path]:
    """Runs on this file and footage whose frames the scene lacks, oldest first."""
    if not scene.rigtrace.views:
        return []
    folders = {journal.parent for journal in _home(scene).glob("*/*.journal")}
    return sorted(f for f in folders if f not in _own and f.name > scene.rigtrace.last_run)


def discard(scene: Scene) -> None:
    _remove(recoverable(scene))


def recover(scene: Scene) -> int:
    """Write the frames of runs that a crash left. Returns how many there were."""
    frames: set[int] = set()
    for folder in recoverable(scene):
        for journal in sorted(folder.glob("*.journal")):
            job = read_job(journal.with_suffix(".job"))
            receive, reader = _receiver(scene, journal.stem, job), JournalReader(journal)
            while receive and (records := reader.poll(_BATCH)):
                camera_animation.write(scene, job, records)
                receive(scene, records)
                frames.update(each.frame for each in records if isinstance(each, FrameResult))
            for actor in actor_list.present_actors(scene):
                corrections.remember_if_forgotten(scene, actor)
        scene.rigtrace.last_run = folder.name
        _own.append(folder)
    scene.frame_set(scene.frame_current)
    return len(frames)


def _prune() -> None:
    """Forget crashes that nobody came back to."""
    oldest = f"{time.time_ns() - _KEPT_SECONDS * 10**9:020}"
    _remove([folder for folder in _root().glob("*/*") if folder.name < oldest])


def _receiver(scene: Scene, name: str, job: Job) -> ResultWriter | tracking_tasks.BodyFitter | None:
    present = actor_list.present_actors(scene)
    if job.task not in ("track", "fit_bodies"):  # the others are quick to do again
        return None
    if job.task == "fit_bodies":
        waiting = [actor.key for actor in present if actor.default_body and not actor.fitted]
        return tracking_tasks.BodyFitter(waiting) if waiting or not present else None
    actor_list.adopt_armatures(scene)
    subjects = []
    for recorded in job.actors:
        actor = actor_list.actor_named(scene, recorded.name)
        rig = actor_list.read_actor(actor)
        now, then = rig.body, recorded.body
        if now.skeleton.names != then.skeleton.names or len(now.vertices) != len(then.vertices):
            raise RigtraceError(
                f"'{rig.name}' had other bones or vertices in the run that was interrupted, "
                "so its frames cannot be recovered."
            )
        corrections.adopt_edits(scene, actor)
        nothing = np.zeros(len(rig.body.skeleton), bool)
        held = {f: recorded.holds[f].bones if f in recorded.holds else nothing for f in job.frames}
        subject = job_builder.ActorSelection(actor.key, rig, ~np.all(list(held.values()), axis=0))
        if not name.endswith("refit"):
            job_builder.hold_corrections(scene, subject)
        subject.held.update({f: subject.fixed(f) | bones for f, bones in held.items()})
        subjects.append(subject)
    if name.endswith("refit"):
        return tracking_tasks.Refitter(job, max(subjects, key=lambda subject: subject.free.mean()))
    return ResultWriter(job, subjects)


def _root() -> Path:
    return assets.cache_folder() / "runs"


def _home(scene: Scene) -> Path:
    present = views.present_views(scene)
    footage = [
        footage_paths.resolve(scene, view.video or view.masks or view.keypoints) for view in present
    ]
    identity = repr((bpy.data.filepath, sorted(map(str, footage))))
    return _root() / hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:16]


def _remove(folders: list[Path]) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
        if folder in _own:
            _own.remove(folder)
        if folder.parent.is_dir() and not any(folder.parent.iterdir()):
            folder.parent.rmdir()
