"""What the buttons do, each as a series of stages (see `runs.Task`)."""

from collections.abc import Collection, Generator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import bpy
import numpy as np
from bpy.types import Scene

from ...core.errors import RigtraceError
from ...core.geometry.camera import Camera
from ...core.job.job import Job
from ...core.job.records import FittedBody, FrameResult, Notice, Record, TurnedCameras
from ...core.postprocess import blending
from .. import job_builder
from ..actors import actor_list, corrections
from ..cameras import views
from ..capture import review
from ..footage import timing
from ..job_builder import ActorSelection
from ..results import postprocessing
from ..results.result_writer import ResultWriter
from .staged_run import RunStage, Task

_CHUNK = 12  # frames written between the interface's turns


def track(
    scene: Scene,
    frames: Sequence[int],
    redone: Collection[int] | None = None,
    only_selected: bool = False,
    find_start: bool = False,
    anchored: bool = False,
) -> Task:
    """Track the actors with these keys (by default, those switched on) through the frames.

    An `anchored` run resumes: if its first frame is tracked, that is left as it is.
    """
    if reason := views.why_not_trackable(scene):
        raise RigtraceError(f"{bpy.data.filepath or scene.name}: {reason}.")
    views.read_views(scene)  # its errors come before any change
    for view in views.present_views(scene):  # the scene's rate may have been changed
        timing.match_clip(scene, view)
    present = actor_list.present_actors(scene)
    unfitted = [
        actor.key
        for actor in present
        if actor.key in _or_enabled(scene, redone)
        and not actor.fitted
        and actor_list.is_unplaced(scene, actor)
    ]
    fitter = BodyFitter(unfitted)
    if unfitted or not present:
        scene = yield from fit_bodies(scene, frames, fitter)
        find_start = find_start and len(unfitted) < len(present)  # fitting finds the pose
    subjects = yield from _subjects(scene, redone, only_selected)
    untouched = frames[:1] if anchored and _anchor(scene, subjects, frames[0]) else ()
    job = replace(
        job_builder.tracking_job(scene, subjects, frames, find_start), turned=fitter.turned
    )
    if not anchored:
        job = postprocessing.with_smoothing(scene, job)
    yield RunStage("track", "Tracking", job, ResultWriter(job, subjects, untouched))


def fit_bodies(
    scene: Scene, frames: Sequence[int], fitter: "BodyFitter"
) -> Generator[RunStage, Scene, Scene]:
    """Fit default bodies to people in the footage; with no keys, add one for each person."""
    if scene.frame_current != frames[0]:
        scene.frame_set(frames[0])
    job = job_builder.fitting_job(scene, frames, len(fitter.keys) or scene.rigtrace.people or None)
    scene = yield RunStage("fit", "Fitting bodies", job, fitter)
    if not fitter.fitted:
        raise RigtraceError("Nobody was found in the footage. Load a rigged template instead.")
    return scene


class BodyFitter:
    def __init__(self, keys: Sequence[int]) -> None:
        self.keys = list(keys)  # of the default bodies to fit
        self.fitted: list[int] = []
        self.turned: tuple[Camera, ...] | None = None  # see `Job.turned`

    def __call__(self, scene: Scene, records: Sequence[Record]) -> list[Notice]:
        for record in records:
            if isinstance(record, TurnedCameras):
                self.turned = record.cameras
            elif isinstance(record, FittedBody):
                present = actor_list.present_actors(scene)
                free = [a for a in present if a.key in self.keys and a.key not in self.fitted]
                self.fitted.append(actor_list.apply_fitted(scene, record, free).key)
        return []


def fit_actor(scene: Scene, frames: Sequence[int], key: int) -> Task:
    """Several default bodies are fitted together, so that each gets another person."""
    peers = [
        actor.key
        for actor in actor_list.present_actors(scene)
        if actor.default_body and (actor.key == key or not review.quality(scene, actor))
    ]
    yield from fit_bodies(scene, frames, BodyFitter(peers))


def find_first_pose(scene: Scene, key: int) -> Task:
    job_builder.check_frame(scene)
    subjects = yield from _subjects(scene, [key], only_selected=False)
    job = _never_stopping(job_builder.tracking_job(scene, subjects, [scene.frame_current], True))
    yield RunStage("track", "Finding the pose", job, ResultWriter(job, subjects))


def refit(scene: Scene, key: int, only_selected: bool) -> Task:
    """Snap the pose as it is shown onto the footage, and keep the result as a correction."""
    job_builder.check_frame(scene)
    frame = scene.frame_current
    subjects = job_builder.read_subjects(scene, [key], only_selected)
    subject = next(each for each in subjects if each.key == key)
    for each in subjects:
        job_builder.keep_hand_pose(scene, each)  # so that it is not lost if the refit fails
    job = _never_stopping(job_builder.tracking_job(scene, subjects, [frame]))
    job = replace(
        job,
        actors=tuple(replace(actor, find_start=False) for actor in job.actors),
        # A wide search could undo the choice that the artist has just made.
        settings=replace(job.settings, global_search=False),
    )
    yield RunStage("refit", "Refitting", job, Refitter(job, subject))


class Refitter(ResultWriter):
    def __init__(self, job: Job, subject: ActorSelection) -> None:
        super().__init__(job, [subject])
        self._subject = subject

    def __call__(self, scene: Scene, records: Sequence[Record]) -> list[Notice]:
        notices, subject = super().__call__(scene, records), self._subject
        bones = np.array(subject.rig.body.skeleton.names)[subject.free].tolist()
        for record in records:
            if isinstance(record, FrameResult):
                actor = actor_list.actor_with_key(scene, subject.key)
                corrections.mark(scene, actor, record.frame, set(bones))
        return notices


def corrections_round(scene: Scene, actor: Any, frame: int) -> tuple[int, int] | None:
    """The two corrections that enclose the frame; on a correction, it and the next, or the last."""
    marked = corrections.corrected_frames(scene, actor)
    gaps = [(a, b) for a, b in pairwise(marked) if a <= frame <= b and b - a > 1]
    return gaps[-1] if gaps else None


def refine(scene: Scene, key: int, only_selected: bool) -> Task:
    """Track from each of two corrections to the other, and join the two tracks."""
    subjects = yield from _subjects(scene, [key], only_selected)
    subject = next(each for each in subjects if each.key == key)
    ends = corrections_round(scene, actor_list.actor_with_key(scene, key), scene.frame_current)
    if ends is None:
        raise RigtraceError("Go to a frame between two corrections to refine it.")
    frames = range(ends[0], ends[1] + 1)
    goals = subject.rig.keyed_poses(ends)
    for end in ends:  # to learn how far each correction is from a free fit
        del subject.held[end]
    passes = []
    for label, order in (("Refining forward", frames), ("Refining backward", frames[::-1])):
        job = _never_stopping(job_builder.tracking_job(scene, subjects, order))
        passes.append(_Collector(job, subjects, ends))
        scene = yield RunStage("refine", label, job, passes[-1])
    name = subject.rig.name
    results = [[each.results[frame] for frame in frames] for each in passes]
    forward, backward = ([result.actors[name].pose for result in each] for each in results)
    costs = np.array([[result.actors[name].fit_mm / 1000 for result in each] for each in results])
    cross = blending.crossing(subject.rig.body.skeleton, forward, backward, np.nan_to_num(costs))
    poses = blending.join(forward, backward, cross, goals[ends[0]], goals[ends[1]])
    joined = [
        replace(result, actors={name: replace(result.actors[name], pose=pose)})
        for result, pose in zip(results[0][:cross] + results[1][cross:], poses, strict=True)
    ]
    for at in range(0, len(joined), _CHUNK):
        passes[-1](scene, joined[at : at + _CHUNK])
        scene = yield None


class _Collector(ResultWriter):
    def __init__(self, job: Job, subjects: Sequence[ActorSelection], ends: Sequence[int]) -> None:
        super().__init__(job, subjects, ends)
        self.results: dict[int, FrameResult] = {}

    def __call__(self, scene: Scene, records: Sequence[Record]) -> list[Notice]:
        self.results |= {each.frame: each for each in records if isinstance(each, FrameResult)}
        return super().__call__(scene, records)


def _or_enabled(scene: Scene, keys: Collection[int] | None) -> Collection[int]:
    enabled = [actor.key for actor in actor_list.present_actors(scene) if actor.enabled]
    return enabled if keys is None else keys


def _subjects(
    scene: Scene, redone: Collection[int] | None, only_selected: bool
) -> Generator[Notice, Scene, list[ActorSelection]]:
    subjects = job_builder.read_subjects(scene, _or_enabled(scene, redone), only_selected)
    for subject in subjects:
        job_builder.keep_hand_pose(scene, subject)
        job_builder.hold_corrections(scene, subject)
        for warning in subject.rig.warnings:
            yield Notice(warning, warning=True)
    return subjects


def _anchor(scene: Scene, subjects: Sequence[ActorSelection], frame: int) -> bool:
    """Hold the whole frame, if every actor that is redone has keys there."""
    redone = [subject for subject in subjects if subject.free.any()]
    if not all(
        review.is_tracked(scene, actor_list.actor_with_key(scene, s.key), frame) for s in redone
    ):
        return False
    for subject in redone:
        subject.held[frame] = np.ones_like(subject.free)
    return True


def _never_stopping(job: Job) -> Job:
    return replace(job, settings=replace(job.settings, stop_when_lost=False))
