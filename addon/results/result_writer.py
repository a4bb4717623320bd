"""From the tracker's records to keys, shape keys and what Review shows."""

from collections.abc import Iterator, Sequence
from typing import Any

from bpy.types import Scene

from ...core.errors import RigtraceError
from ...core.job.job import Job
from ...core.job.records import ActorPlan, FrameResult, Notice, Plan, Record
from ..actors import actor_list, corrections
from ..capture import capture_action, review
from ..job_builder import ActorSelection
from ..scene import enum_items
from .postprocessing import PostProcessor, write_free_keys


class ResultWriter:
    """Writes a job's results as they come. The `untouched` frames keep their keys and shapes."""

    def __init__(
        self, job: Job, subjects: Sequence[ActorSelection], untouched: Sequence[int] = ()
    ) -> None:
        self._job = job
        self._sizes = {view.camera.name: view.camera.size for view in job.views}
        self._subjects = [subject for subject in subjects if subject.free.any()]
        self._untouched = set(untouched)
        self._plans: dict[str, ActorPlan] = {}
        self._finisher = PostProcessor(job, self._subjects)

    def __call__(self, scene: Scene, records: Sequence[Record]) -> list[Notice]:
        self._finisher.prepare(scene, records)
        notices = list[Notice]()
        for record in records:
            if isinstance(record, Plan):
                self._plans = record.actors
                notices += _about_method(self._job, record.method)
        results = {record.frame: record for record in records if isinstance(record, FrameResult)}
        for subject in self._subjects:
            actor = _find_actor(scene, subject)
            if results:
                notices += _ready_action(scene, actor)
                self._write(scene, actor, subject, results)
        cast = [_key_of(scene, actor.name) for actor in self._job.actors]
        for result in results.values():
            review.note_contours(scene, result, self._sizes, cast)
        self._finisher.finish(scene, records)
        return notices

    def _write(
        self, scene: Scene, actor: Any, subject: ActorSelection, results: dict[int, FrameResult]
    ) -> None:
        rig, plan = subject.rig, self._plans[subject.rig.name]
        own = {frame: result.actors[rig.name] for frame, result in results.items()}
        review.note_quality(scene, actor, rig.body.skeleton.names, plan, own)
        redone = {frame: own[frame] for frame in own if frame not in self._untouched}
        corrections.forget(scene, actor)
        poses = {frame: result.pose for frame, result in redone.items()}
        write_free_keys(subject, poses, plan.tracked, plan.moved)
        surfaces = {
            frame: plan.vertex_offsets(result.offsets)
            for frame, result in redone.items()
            if result.offsets is not None
        }
        rig.write_surfaces(surfaces)
        rig.clear_surfaces(frame for frame in redone if frame not in surfaces)


def _about_method(job: Job, method: str) -> Iterator[Notice]:
    if job.settings.method == "auto":
        yield Notice(f"Picked the method '{method}': {enum_items.METHODS[method][1].lower()}.")
    if job.clean_plates and method != "handheld":
        yield Notice("No clean plates are saved: only the method 'handheld' makes them.", True)
    if job.clouds and method != "volume":
        yield Notice("The point clouds are not used: only the method 'volume' reads them.", True)


def _key_of(scene: Scene, name: str) -> int:
    return next((a.key for a in actor_list.present_actors(scene) if a.armature.name == name), 0)


def _find_actor(scene: Scene, subject: ActorSelection) -> Any:
    actor = actor_list.actor_with_key(scene, subject.key)
    if actor is None or actor.armature.name != subject.rig.name:
        raise RigtraceError(f"'{subject.rig.name}' was deleted or renamed, so tracking stopped.")
    return actor


def _ready_action(scene: Scene, actor: Any) -> list[Notice]:
    if capture_action.plays_capture(actor.armature):
        return []
    actor_list.forget_capture(scene, actor)
    if previous := capture_action.start_capture(actor.armature):
        return [Notice(f"The capture has an action of its own; '{previous}' is kept in the file.")]
    return []
