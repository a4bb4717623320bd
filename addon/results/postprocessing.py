"""What follows the writing of tracked frames: smooth curves, fewer keys, compact shape keys."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from bpy.types import Scene

from ...core.arrays import Bools
from ...core.body.skeleton import Pose
from ...core.job.job import Job, Motion, Smoothing
from ...core.job.records import Finished, FrameResult, Record
from ...core.postprocess.surface_smoothing import stiffness_for
from ..actors import actor_list, corrections
from ..capture import review, unsmoothed_poses
from ..job_builder import ActorSelection
from ..rigs import key_thinning

_LONG = 400  # frames, over which a shape key for each makes too large a file


def is_long(frames: int) -> bool:
    return frames > _LONG


def with_smoothing(scene: Scene, job: Job) -> Job:
    """The tracking job, ending as the scene's settings ask. Keys are reduced with or without it."""
    wanted = scene.rigtrace.curves
    if not (wanted.smooth or wanted.key_tolerance):
        return job
    smoothing = Smoothing(wanted.smooth * wanted.strength, wanted.smooth and wanted.hold_feet)
    return replace(job, settings=replace(job.settings, smoothing=smoothing))


def write_free_keys(
    subject: ActorSelection, poses: dict[int, Pose], rotated: Bools, moved: Bools
) -> None:
    """Key these (J,) bones wherever the subject does not hold them."""
    alike: dict[bytes, dict[int, Pose]] = defaultdict(dict)
    for frame, pose in poses.items():
        alike[subject.fixed(frame).tobytes()][frame] = pose
    for some in alike.values():
        free = ~subject.fixed(next(iter(some)))
        subject.rig.write_keys(some, rotated & free, moved & free)


def write_motion(scene: Scene, actor: Any, subject: ActorSelection, motion: Motion) -> None:
    """Key the tracked bones, but for the artist's corrections."""
    known = review.quality(scene, actor)
    assert known
    names = subject.rig.body.skeleton.names
    poses = {frame: motion.pose(row) for row, frame in enumerate(motion.frames.tolist())}
    rotated, moved = (np.isin(names, known.bones[b]) for b in (known.tracked, known.moved))
    _fill(scene, actor, subject, list(poses))  # a held bone needs a key to stay where it is
    write_free_keys(subject, poses, rotated, moved)


class PostProcessor:
    """Sees each batch of a job's records before and after its frames are written."""

    def __init__(self, job: Job, subjects: Sequence[ActorSelection]) -> None:
        self._job, self._subjects = job, subjects

    def prepare(self, scene: Scene, records: Sequence[Record]) -> None:
        if frames := [record.frame for record in records if isinstance(record, FrameResult)]:
            for actor, subject in self._cast(scene):
                _fill(scene, actor, subject, frames)

    def finish(self, scene: Scene, records: Sequence[Record]) -> None:
        motions = {record.actor: record for record in records if isinstance(record, Motion)}
        ended = any(isinstance(record, Finished) for record in records)
        for actor, subject in self._cast(scene) if records else ():
            if motion := motions.get(subject.rig.name):
                self._smooth_keys(scene, actor, subject, motion)
                self._steady(scene, actor, subject, motion.frames.tolist())
            elif tolerance := self._shape_tolerance(scene, actor):
                subject.rig.compact_surfaces(tolerance, everything=ended)

    def _cast(self, scene: Scene) -> list[tuple[Any, ActorSelection]]:
        pairs = [(actor_list.actor_with_key(scene, each.key), each) for each in self._subjects]
        return [(actor, each) for actor, each in pairs if actor and review.quality(scene, actor)]

    def _shape_tolerance(self, scene: Scene, actor: Any) -> float | None:
        """Metres; None while each frame keeps a shape key of its own."""
        wanted, known = scene.rigtrace.curves, review.quality(scene, actor)
        long = is_long(max(len(self._job.frames), len(known.frames) if known else 0))
        compact = wanted.shapes == "COMPACT" or (wanted.shapes == "AUTO" and long)
        return wanted.shape_tolerance / 1000 if compact else None

    def _smooth_keys(
        self, scene: Scene, actor: Any, subject: ActorSelection, motion: Motion
    ) -> None:
        rig, frames = subject.rig, motion.frames.tolist()
        before = unsmoothed_poses.unsmoothed(scene, actor, rig, frames)
        write_motion(scene, actor, subject, motion)
        if tolerance := scene.rigtrace.curves.key_tolerance:
            free = ~np.array([subject.fixed(frame) for frame in frames])
            key_thinning.thin_keys(rig, motion, free, tolerance / 1000)
            motion = unsmoothed_poses.keyed(scene, actor, rig, frames)
        unsmoothed_poses.keep(scene, actor, rig, before, motion, thinned=bool(tolerance))
        corrections.remember(scene, actor)
        corrections.drop_cache()

    def _steady(self, scene: Scene, actor: Any, subject: ActorSelection, frames: list[int]) -> None:
        if tolerance := self._shape_tolerance(scene, actor):
            subject.rig.steady_surfaces(frames, 0)
            subject.rig.compact_surfaces(tolerance)
        strength = (self._job.settings.smoothing or Smoothing()).strength
        subject.rig.steady_surfaces(frames, stiffness_for(self._job.fps, strength))


def _fill(scene: Scene, actor: Any, subject: ActorSelection, frames: Sequence[int]) -> None:
    if len(thinned := unsmoothed_poses.thinned_frames(scene, actor)):
        key_thinning.fill_keys(subject.rig, subject.free, thinned, min(frames), max(frames))
