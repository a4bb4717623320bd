"""Smoothing a capture, undoing that, and compacting its shape keys, all without the footage."""

from collections.abc import Collection, Iterator
from typing import Any

from bpy.types import Scene

from ...core.errors import RigtraceError
from ...core.job.job import Actor, Hold, Job, Settings, Smoothing
from .. import job_builder
from ..actors import actor_list, corrections
from ..capture import review, unsmoothed_poses
from ..footage import timing
from ..job_builder import ActorSelection
from ..results import postprocessing
from ..results.result_writer import ResultWriter
from .staged_run import RunStage, Task


def smooth(scene: Scene, keys: Collection[int]) -> Task:
    """Always from the poses as they were tracked, so that smoothing twice is smoothing once."""
    cast, subjects, all_frames = [], [], set()
    for actor, subject, frames in _tracked(scene, keys):
        rig = subject.rig
        motion = unsmoothed_poses.unsmoothed(scene, actor, rig, frames)
        held = rig.keyed_poses(sorted(subject.held.keys() & frames))
        holds = {frame: Hold(subject.fixed(frame), pose) for frame, pose in held.items()}
        cast.append(Actor(rig.name, rig.body, motion.pose(0), holds=holds, motion=motion))
        subjects.append(subject)
        all_frames.update(frames)
    wanted = scene.rigtrace.curves
    settings = Settings(smoothing=Smoothing(wanted.strength, wanted.hold_feet))
    job = Job(
        (), tuple(cast), tuple(sorted(all_frames)), timing.frame_rate(scene), settings, "polish"
    )
    yield RunStage("smooth", "Smoothing", job, ResultWriter(job, subjects))


def unsmooth(scene: Scene, keys: Collection[int]) -> None:
    """Back to a tracked key on every frame. Corrections stay."""
    for actor, subject, frames in _tracked(scene, keys):
        if unsmoothed_poses.exist(scene, actor):
            motion = unsmoothed_poses.unsmoothed(scene, actor, subject.rig, frames)
            subject.rig.steady_surfaces(frames, 0)
            postprocessing.write_motion(scene, actor, subject, motion)
            unsmoothed_poses.forget(scene, actor)
            corrections.remember(scene, actor)
    scene.frame_set(scene.frame_current)


def compact_shapes(scene: Scene, keys: Collection[int]) -> None:
    """The surface as captured is compacted, and then steadied as it was, to stay restorable."""
    for _, subject, frames in _tracked(scene, keys):
        rig = subject.rig
        steadied = rig.steadied_frames()
        rig.steady_surfaces(frames, 0)
        rig.compact_surfaces(scene.rigtrace.curves.shape_tolerance / 1000)
        for stiffness in set(steadied.values()):
            rig.steady_surfaces((f for f in steadied if steadied[f] == stiffness), stiffness)
    scene.frame_set(scene.frame_current)


def _tracked(
    scene: Scene, keys: Collection[int]
) -> Iterator[tuple[Any, ActorSelection, list[int]]]:
    """Those of these actors that have been tracked, with their corrections held, and frames."""
    known = {
        a.key: review.quality(scene, a) for a in actor_list.present_actors(scene) if a.key in keys
    }
    if not any(known.values()):
        raise RigtraceError("Choose an actor that has been tracked.")
    for subject in job_builder.read_subjects(scene, keys, only_selected=False):
        if quality := known.get(subject.key):
            job_builder.keep_hand_pose(scene, subject)
            job_builder.hold_corrections(scene, subject)
            yield actor_list.actor_with_key(scene, subject.key), subject, quality.frames.tolist()
