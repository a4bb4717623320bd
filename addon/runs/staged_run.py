"""A run: a task executed as a series of worker jobs, whose records are applied in steps.

A modal timer, a script and the command line all drive it through `advance`.
"""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import bpy
from bpy.types import Scene

from ...core.errors import RigtraceError
from ...core.job.job import Job
from ...core.job.records import (
    CheckedCameras,
    Finished,
    FittedBody,
    FrameResult,
    Notice,
    Progress,
    Record,
)
from .. import steps
from ..actors import actor_list, corrections
from ..cameras import camera_animation
from .record_buffer import RecordBuffer
from .worker_client import Worker
from .worker_process import kill_spare, start_spare

_MIN_POLL_INTERVAL = 0.02  # seconds between reads of the journal when idle
_MAX_POLL_INTERVAL = 0.5  # seconds; keys are far cheaper per frame when written in bulk
_MIN_PROGRESS = 0.05  # of some work, from which its time left is estimated

Receiver = Callable[[Scene, Sequence[Record]], list[Notice]]


@dataclass(frozen=True, eq=False)
class RunStage:
    """A job, and what writes its records to the scene."""

    name: str  # part of its files' names
    label: str
    job: Job
    receive: Receiver


# A task is resumed when its stage is done. Blender's data may have moved by then, so it is sent
# the scene afresh, and keeps no other reference across a `yield`. Yielding None lets the
# interface update.
Task = Generator[RunStage | Notice | None, Scene, None]


class Run:
    """Executes a task's stages in the worker and applies their records. One runs at a time."""

    current: "Run | None" = None
    last_notices: list[Notice] = []  # of the current run, or else of the last

    def __init__(
        self, scene: Scene, task: Task, folder: Path, resume: bool = False, is_shown: bool = True
    ) -> None:
        """Start the task. Journals go to `folder`; with `resume`, existing ones are continued.

        Unless it `is_shown`, the scene is complete only once the run is: see `RecordBuffer`.
        """
        if Run.current:
            raise RigtraceError("Rigtrace is already tracking.")
        self.folder, self._task, self._resume = folder, task, resume
        self._scene_id = scene.session_uid
        self._worker: Worker | None = None
        self._is_shown = is_shown
        self._buffer: RecordBuffer | None = None
        self._pending: list[steps.Steps] = []  # of writing the last records
        self._stage_count = 0
        self._stopping = False
        self.completed = False  # whether it has ended by itself, with no error
        self.stage: RunStage | None = None
        self.journal: Path | None = None  # the stage's
        self.frame: int | None = None  # the last one written
        self.done: set[int] = set()  # the stage's finished frames
        self.tracked: set[int] = set()  # the frames of all stages that track
        self.failed = False
        self.keeps_worker = False  # as the spare, if the run ends by itself; the caller kills it
        self.changed = False  # whether the scene has been written to
        self._progress: Progress | None = None  # of the work before or after the frames
        self._progress_origin = 0.0, 0.0  # when that work was first reported, and its fraction
        self.has_backlog = False  # whether records were left waiting
        self._rate_origin: tuple[float, int] | None = None  # (time, frames done), for the estimate
        self.notices = Run.last_notices = []
        Run.current = self
        try:
            start_spare()
            self._next_stage(None)
        except BaseException:
            self.close()
            raise

    @property
    def active(self) -> bool:
        return Run.current is self

    @property
    def scene(self) -> Scene | None:
        return next((s for s in bpy.data.scenes if s.session_uid == self._scene_id), None)

    def advance(self, limit: int = 64) -> None:
        """Write up to `limit` waiting records to the scene. An error ends the run."""
        try:
            self._advance(limit)
        except BaseException:
            self.failed = True
            self.close()
            raise

    def finish(self, on_progress: Callable[[], None] = lambda: None) -> None:
        """Block until the run ends, calling `on_progress` after each step."""
        try:
            while self.active:
                self.advance()
                on_progress()
                self._wait()
        finally:
            self.close()

    def stop(self) -> None:
        """End the worker now. `advance` still writes the frames that it had finished."""
        self._stopping = True
        kill_spare()
        if self._worker:
            self._worker.stop()

    def close(self) -> None:
        """End the run and its worker. Safe to call at any moment, and more than once."""
        if not self.active:
            return
        Run.current = None
        if not (self.completed and self.keeps_worker):
            self.stop()
        for unfinished in (*self._pending, self._task):
            with suppress(RigtraceError):  # what it would tidy up may have been deleted
                unfinished.close()
        self.snapshot_actors()

    def snapshot_actors(self) -> None:
        """Snapshot the written keys, so that later changes count as the artist's edits."""
        if self.changed and (scene := self.scene):
            for actor in actor_list.present_actors(scene):
                corrections.ensure_snapshot(scene, actor)

    def progress(self) -> tuple[float, str]:
        """The fraction of the stage that is done, and a status line."""
        if progress := self._progress:
            (began, first), fraction = self._progress_origin, progress.fraction
            rate = (fraction - first) / max(time.monotonic() - began, 1e-3)
            left = (1 - fraction) / rate if fraction > first + _MIN_PROGRESS else 0
            return fraction, f"{progress.label} {fraction:.0%}{_time_left(left)}"
        if self.stage is None or not self.done:
            return 0.0, f"{self.stage.label if self.stage else 'Starting'}…"
        total = len(self.stage.job.tracked_frames)
        done = min(len(self.done), total)
        left = self._seconds_left() or 0
        return done / total, f"{self.stage.label} {done}/{total}{_time_left(left)}"

    def _seconds_left(self) -> float | None:
        done = len(self.done)
        if self.stage is None or self._rate_origin is None or done <= self._rate_origin[1]:
            return None
        start_time, done_at_start = self._rate_origin
        return (
            (time.monotonic() - start_time)
            / (done - done_at_start)
            * max(len(self.stage.job.tracked_frames) - done, 0)
        )

    def add_notice(self, notice: Notice) -> None:
        if notice not in self.notices:
            self.notices.append(notice)

    @property
    def nearly_done(self) -> bool:
        """Whether the stage has no frames left, so that its end may come at any moment."""
        return self._worker is None or self._seconds_left() == 0

    def _wait(self) -> None:
        """Sleep so that records accumulate, for less time near the end of a stage."""
        if self.active and self._worker and not self.has_backlog:
            time.sleep(
                min(max((self._seconds_left() or 0) / 2, _MIN_POLL_INTERVAL), _MAX_POLL_INTERVAL)
            )

    def _advance(self, limit: int) -> None:
        scene = self.scene
        if scene is None:
            raise RigtraceError("The scene was deleted, so tracking stopped.")
        if self._pending:
            self.has_backlog = True
            try:
                next(self._pending[0])
            except StopIteration:
                del self._pending[0]
            return
        if self._worker is None or self.stage is None:
            self._next_stage(scene)
            return
        records = self._worker.poll(limit)
        self.has_backlog = len(records) == limit
        frames = [record.frame for record in records if isinstance(record, FrameResult)]
        self.changed |= any(isinstance(record, FrameResult | FittedBody) for record in records)
        due = self._buffer.due(records) if self._buffer else records
        camera_animation.write(scene, self.stage.job, due)
        with steps.collecting(self._pending):
            notices = self.stage.receive(scene, due)
        self.has_backlog |= bool(self._pending)
        for notice in [*(record for record in records if isinstance(record, Notice)), *notices]:
            self.add_notice(notice)
        for record in records:
            if isinstance(record, Progress | CheckedCameras):
                self._set_progress(record if isinstance(record, Progress) else None)
        if frames:
            self.frame = frames[-1]
            self.done.update(frames)
            self.tracked.update(frames if self.stage.name == "track" else ())
            if self._rate_origin is None and not self.has_backlog:
                self._rate_origin = time.monotonic(), len(self.done)
        if records and isinstance(records[-1], Finished):
            if records[-1].error:
                raise RigtraceError(records[-1].error)
            if not self._stopping:
                self._worker.release()
            self._worker = None
            if not self._pending:
                self._next_stage(scene)

    def _set_progress(self, progress: Progress | None) -> None:
        if progress and not (self._progress and self._progress.label == progress.label):
            self._progress_origin = time.monotonic(), progress.fraction
        self._progress = progress if progress and progress.label else None

    def _next_stage(self, scene: Scene | None) -> None:
        if self._stopping:
            self.close()
            return
        try:
            step = self._task.send(scene) if scene else next(self._task)
            while isinstance(step, Notice):
                self.add_notice(step)
                step = self._task.send(self.scene)
        except StopIteration:
            self.completed = True
            self.close()
            return
        if step is None:
            return
        self._stage_count += 1
        self.stage, self.done, self._rate_origin, self._progress = step, set(), None, None
        self.journal = self.folder / f"{self._stage_count}-{step.name}.journal"
        self._buffer = None if self._is_shown else RecordBuffer(step.job)
        self._worker = Worker(step.job, self.journal, self._resume)


def _time_left(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f", {minutes}:{rest:02} left" if minutes or rest else ""
