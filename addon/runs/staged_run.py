"""A run: one piece of work, done as a series of jobs, a little at a time.

A modal timer, a script and the command line all drive it through `advance`.
"""

import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from pathlib import Path

import bpy
from bpy.types import Scene

from ...core.errors import RigtraceError
from ...core.job.job import Job
from ...core.job.records import Finished, FittedBody, FrameResult, Notice, Record
from ..actors import actor_list, corrections
from ..cameras import camera_animation
from .worker_client import Worker
from .worker_process import dismiss_spare, warm_up

_PATIENCE = 0.02  # seconds between looks at the journal, when nothing else is to be done
_BATCH = 0.5  # seconds between writings: keys cost far less a frame in bulk


@dataclass(frozen=True, eq=False)
class RunStage:
    """A job, and what writes its records to the scene."""

    name: str  # part of its files' names
    label: str
    job: Job
    receive: Callable[[Scene, Sequence[Record]], list[Notice]]


# A task is resumed when its stage is done. Blender's data may have moved by then, so it is sent
# the scene afresh, and keeps no other reference across a `yield`. Yielding None gives the
# interface a turn.
Task = Generator[RunStage | Notice | None, Scene, None]


class Run:
    current: "Run | None" = None
    last_notices: list[Notice] = []  # of the current run, or else of the last

    def __init__(self, scene: Scene, task: Task, folder: Path, resume: bool = False) -> None:
        """Journals go to `folder`; with `resume`, those that are there are taken up."""
        if Run.current:
            raise RigtraceError("Rigtrace is already tracking.")
        self.folder, self._task, self._resume = folder, task, resume
        self._scene_id = scene.session_uid
        self._worker: Worker | None = None
        self._stages = 0
        self._stopping = False
        self.stage: RunStage | None = None
        self.journal: Path | None = None  # the stage's
        self.frame: int | None = None  # the last one written
        self.done: set[int] = set()  # the stage's finished frames
        self.changed = False  # whether the scene has been written to
        self.behind = False  # whether records were left waiting
        self._pace: tuple[float, int] | None = None
        self.notices = Run.last_notices = []
        Run.current = self
        try:
            warm_up()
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
            self.close()
            raise

    def finish(self, on_progress: Callable[[], None] = lambda: None) -> None:
        """Go on to the end."""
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
        dismiss_spare()
        if self._worker:
            self._worker.stop()

    def close(self) -> None:
        """The one way out, safe at any moment."""
        if not self.active:
            return
        Run.current = None
        self.stop()
        self._task.close()
        self.settle()

    def settle(self) -> None:
        """From here on, a changed key is the artist's doing."""
        if self.changed and (scene := self.scene):
            for actor in actor_list.present_actors(scene):
                corrections.remember_if_forgotten(scene, actor)

    def progress(self) -> tuple[float, str]:
        """The share of the stage that is done, and the same in words."""
        if self.stage is None or not self.done:
            return 0.0, f"{self.stage.label if self.stage else 'Starting'}…"
        done, total = len(self.done), len(self.stage.job.frames)
        text = f"{self.stage.label} {done}/{total}"
        if left := round(self._seconds_left() or 0):
            text += f", {left // 60}:{left % 60:02} left"
        return done / total, text

    def _seconds_left(self) -> float | None:
        done = len(self.done)
        if self.stage is None or self._pace is None or done <= self._pace[1]:
            return None
        since, before = self._pace
        return (time.monotonic() - since) / (done - before) * (len(self.stage.job.frames) - done)

    def say(self, notice: Notice) -> None:
        if notice not in self.notices:
            self.notices.append(notice)

    @property
    def nearly_done(self) -> bool:
        """Whether the stage has no frames left, so that its end may come at any moment."""
        return self._worker is None or self._seconds_left() == 0

    def _wait(self) -> None:
        """Let records gather, but not near the end of a stage."""
        if self.active and self._worker and not self.behind:
            time.sleep(min(max((self._seconds_left() or 0) / 2, _PATIENCE), _BATCH))

    def _advance(self, limit: int) -> None:
        scene = self.scene
        if scene is None:
            raise RigtraceError("The scene was deleted, so tracking stopped.")
        if self._worker is None or self.stage is None:
            self._next_stage(scene)
            return
        records = self._worker.poll(limit)
        self.behind = len(records) == limit
        frames = [record.frame for record in records if isinstance(record, FrameResult)]
        self.changed |= any(isinstance(record, FrameResult | FittedBody) for record in records)
        camera_animation.write(scene, self.stage.job, records)
        notices = self.stage.receive(scene, records)
        for notice in [*(record for record in records if isinstance(record, Notice)), *notices]:
            self.say(notice)
        if frames:
            self.frame = frames[-1]
            self.done.update(frames)
            if self._pace is None and not self.behind:
                self._pace = time.monotonic(), len(self.done)
        if records and isinstance(records[-1], Finished):
            if records[-1].error:
                raise RigtraceError(records[-1].error)
            if not self._stopping:
                self._worker.release()
            self._worker = None

    def _next_stage(self, scene: Scene | None) -> None:
        if self._stopping:
            self.close()
            return
        try:
            step = self._task.send(scene) if scene else next(self._task)
            while isinstance(step, Notice):
                self.say(step)
                step = self._task.send(self.scene)
        except StopIteration:
            self.close()
            return
        if step is None:
            return
        self._stages += 1
        self.stage, self.done, self._pace = step, set(), None
        self.journal = self.folder / f"{self._stages}-{step.name}.journal"
        self._worker = Worker(step.job, self.journal, self._resume)
