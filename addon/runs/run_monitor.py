"""Driving a run from Blender's interface: writing its results and redrawing on a timer."""

import time
from contextlib import suppress
from dataclasses import dataclass

import bpy
from bpy.types import Scene

from ...core.errors import RigtraceError
from ...core.job.records import Notice
from ..reviewing import attention
from ..scene import screen
from ..scene.wording import counted
from . import run_journals, worker_process
from .staged_run import Run, Task

TICK_INTERVAL = 0.06  # seconds between timer events


@dataclass(frozen=True)
class RunMonitorOptions:
    """Limits on the time that writing keys and redrawing take from the worker."""

    write_budget: float = 0.05  # seconds of processor time that one tick may spend on keys
    max_draw_load: float = 0.1  # fraction of one core that redrawing may use
    min_pause: float = 0.1  # seconds between updates
    max_pause: float = 5.0  # seconds between updates
    idle_seconds: float = 120.0  # for which the worker waits for the next correction
    initial_records: int = 12  # written per tick, until adapted to `write_budget`


_OPTIONS = RunMonitorOptions()


class RunMonitor:
    """Advances a run on timer ticks. Each write causes a redraw, so slow redraws space them out."""

    def __init__(self, scene: Scene, task: Task) -> None:
        self.run = Run(scene, task, run_journals.new_folder(scene))
        self.run.keeps_worker = not bpy.app.background
        self._start_time = time.monotonic()
        self._records_per_tick = _OPTIONS.initial_records
        self._next_update = 0.0
        self._shown_at: float | None = None  # in processor time

    def tick(self) -> None:
        """Write waiting records and show the newest frame, if an update is due."""
        now, run = time.monotonic(), self.run
        if self._shown_at is not None:  # that frame has been drawn since the last tick
            pause = (time.process_time() - self._shown_at) / _OPTIONS.max_draw_load
            self._next_update = now + min(max(pause, _OPTIONS.min_pause), _OPTIONS.max_pause)
            self._shown_at = None
        due = now >= self._next_update or run.has_backlog or run.nearly_done
        if not due or screen.artist_is_editing():
            return
        frame, status, start_time = run.frame, self._status(), time.thread_time()
        run.advance(self._records_per_tick)
        if run.frame != frame and (scene := run.scene):
            budget_ratio = _OPTIONS.write_budget / max(time.thread_time() - start_time, 1e-3)
            if run.has_backlog or budget_ratio < 1:
                self._records_per_tick = max(
                    round(self._records_per_tick * min(budget_ratio, 2)), 1
                )
            scene.frame_current, self._shown_at = run.frame, time.process_time()
            screen.redraw()
        elif self._status() != status:
            screen.redraw_sidebars()

    def _status(self) -> tuple[object, ...]:
        """What the sidebars show of the run."""
        return self.run.stage, len(self.run.notices), round(self.run.progress()[0], 2)

    def close(self) -> None:
        """Close the run, however it ended, and show the last frame that it wrote."""
        self.run.close()
        if scene := self.run.scene:
            scene.rigtrace.last_run = self.run.folder.name
            if self.run.frame is not None:
                scene.frame_set(self.run.frame)
            if not self.run.failed and (summary := self._summary(scene)):
                self.run.add_notice(Notice(summary))
        if self.run.keeps_worker:
            _kill_spare_later()
        screen.redraw()

    def _summary(self, scene: Scene) -> str:
        """Empty if the run's own last notice says what it did."""
        run, seconds = self.run, round(time.monotonic() - self._start_time)
        took = f"{seconds // 60} min {seconds % 60} s" if seconds >= 60 else f"{max(seconds, 1)} s"
        if run.tracked:
            frames, count = counted(len(run.tracked), "frame"), len(attention.stretches(scene))
            done = f"Tracked {frames} in {took}." if run.completed else f"Stopped after {frames}."
            open_stretches = (
                counted(count, "stretch is", "stretches are") if count else "Nothing is"
            )
            return f"{done} {open_stretches} in doubt."
        if not run.completed:
            return "Stopped."
        return f"{run.stage.label} took {took}." if run.stage and not run.notices else ""


def expect_run() -> None:
    """In a window, get a worker ready for the run that the artist is likely to start."""
    if not bpy.app.background:
        with suppress(RigtraceError):  # that run reports it
            worker_process.prepare_spare()
        _kill_spare_later()


def _kill_spare_later() -> None:
    """A worker that has loaded the solvers answers the next correction at once."""
    if bpy.app.timers.is_registered(worker_process.kill_spare):
        bpy.app.timers.unregister(worker_process.kill_spare)
    bpy.app.timers.register(
        worker_process.kill_spare, first_interval=_OPTIONS.idle_seconds, persistent=True
    )
