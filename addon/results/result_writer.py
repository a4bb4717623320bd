"""Writing the tracker's records as bone keys, shape keys and review data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from bpy.types import Scene

from ...core.errors import RigtraceError
from ...core.job.job import Job
from ...core.job.observations import TakeSolution
from ...core.job.records import (
    ActorPlan,
    FrameResult,
    Notice,
    Plan,
    Record,
    ReshapedBody,
    TrackedFingers,
)
from ..actors import actor_list, corrections
from ..capture import capture_action, observation_store, review
from ..job_builder import ActorSelection
from ..rigs import reshape_rig
from ..scene import enum_items
from .postprocessing import PostProcessor, write_free_keys


class ResultWriter:
    """Writes a job's results as they come. The `untouched` frames keep their keys and shapes."""

    replaces_observations = True  # the stored ones of the frames that it writes

    def __init__(
        self, job: Job, selections: Sequence[ActorSelection], untouched: Sequence[int] = ()
    ) -> None:
        self._job = job
        self._sizes = {view.camera.name: view.camera.size for view in job.views}
        self._selections = [selection for selection in selections if selection.free.any()]
        self._untouched = set(untouched)
        self._plans: dict[str, ActorPlan] = {}
        self._solution: TakeSolution | None = None
        self._postprocessor = PostProcessor(job, self._selections)

    def __call__(self, scene: Scene, records: Sequence[Record]) -> list[Notice]:
        self._postprocessor.prepare(scene, records)
        notices = list[Notice]()
        for record in records:
            if isinstance(record, Plan):
                self._plans = dict(record.actors)
                notices += _method_notices(self._job, record.method)
            elif isinstance(record, TrackedFingers):
                self._plans[record.actor] = self._plans[record.actor].with_fingers(record.bones)
            elif isinstance(record, ReshapedBody):
                self._reshape(scene, record)
            elif isinstance(record, TakeSolution):
                self._solution = record
        results = {record.frame: record for record in records if isinstance(record, FrameResult)}
        for selection in self._selections:
            actor = find_actor(scene, selection)
            if results:
                notices += _ensure_capture_action(scene, actor)
                self._write(scene, actor, selection, results)
        actor_keys = [_key_of(scene, actor.name) for actor in self._job.actors]
        for result in results.values():
            review.store_contours(scene, result, self._sizes, actor_keys)
        self._postprocessor.finish(scene, records)
        return notices

    def _reshape(self, scene: Scene, reshaped: ReshapedBody) -> None:
        for index, selection in enumerate(self._selections):
            if selection.rig.name == reshaped.actor:
                actor = find_actor(scene, selection)
                reshape_rig(actor.armature, reshaped.body)
                self._selections[index] = replace(selection, rig=actor_list.read_actor(actor))

    def _write(
        self, scene: Scene, actor: Any, selection: ActorSelection, results: dict[int, FrameResult]
    ) -> None:
        rig, plan = selection.rig, self._plans[selection.rig.name]
        actor_results = {frame: result.actors[rig.name] for frame, result in results.items()}
        review.store_quality(scene, actor, rig.body.skeleton.names, plan, actor_results)
        to_write = {
            frame: actor_results[frame] for frame in actor_results if frame not in self._untouched
        }
        corrections.drop_snapshot(scene, actor)
        poses = {frame: result.pose for frame, result in to_write.items()}
        write_free_keys(selection, poses, plan.tracked, plan.moved)
        surfaces = {
            frame: plan.vertex_offsets(result.offsets)
            for frame, result in to_write.items()
            if result.offsets is not None
        }
        rig.write_surfaces(surfaces)
        rig.clear_surfaces(frame for frame in to_write if frame not in surfaces)
        if self.replaces_observations:
            kept = {f: r.observations if results[f].final else None for f, r in to_write.items()}
            observation_store.store(scene, actor, kept, self._solution)


def _method_notices(job: Job, method: str) -> Iterator[Notice]:
    if job.settings.method == "auto":
        yield Notice(f"Picked the method '{method}': {enum_items.METHODS[method][1].lower()}.")
    if job.clean_plates and method != "handheld":
        yield Notice("No clean plates are saved: only the method 'handheld' makes them.", True)
    if job.clouds and method != "volume":
        yield Notice("The point clouds are not used: only the method 'volume' reads them.", True)


def _key_of(scene: Scene, name: str) -> int:
    return next((a.key for a in actor_list.present_actors(scene) if a.armature.name == name), 0)


def find_actor(scene: Scene, selection: ActorSelection) -> Any:
    """The selection's actor. Raises if it is gone."""
    actor = actor_list.actor_with_key(scene, selection.key)
    if actor is None or actor.armature.name != selection.rig.name:
        raise RigtraceError(f"'{selection.rig.name}' was deleted or renamed, so tracking stopped.")
    return actor


def _ensure_capture_action(scene: Scene, actor: Any) -> list[Notice]:
    if capture_action.plays_capture(actor.armature):
        return []
    actor_list.clear_capture_data(scene, actor)
    if previous := capture_action.start_capture(actor.armature):
        return [Notice(f"The capture has an action of its own; '{previous}' is kept in the file.")]
    return []
