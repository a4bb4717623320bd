"""A run inside Blender: it has a journal to recover from, and the viewport follows it."""

import time

from bpy.types import Scene

from ..scene import screen
from . import run_journals
from .staged_run import Run, Task

TICK = 0.06  # seconds
_WRITING = 0.05  # seconds of processor time that one tick may spend on keys
_DRAWING_SHARE = 0.1  # of one core, at most: the worker wants the same cores
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0  # seconds between updates


class RunMonitor:
    """Every writing makes Blender draw again, so it writes as seldom as drawing is slow."""

    def __init__(self, scene: Scene, task: Task) -> None:
        self.run = Run(scene, task, run_journals.new_folder(scene))
        self._limit = 12  # records a tick
        self._due = 0.0
        self._shown_at: float | None = None  # in processor time

    def tick(self) -> None:
        """One timer tick's worth of work."""
        now, run = time.monotonic(), self.run
        if self._shown_at is not None:  # that frame has been drawn since the last tick
            pause = (time.process_time() - self._shown_at) / _DRAWING_SHARE
            self._due = now + min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE)
            self._shown_at = None
        due = now >= self._due or run.behind or run.nearly_done
        if not due or screen.artist_is_editing():
            return
        frame, said, began = run.frame, (run.stage, len(run.notices)), time.thread_time()
        run.advance(self._limit)
        if run.frame != frame and (scene := run.scene):
            room = _WRITING / max(time.thread_time() - began, 1e-3)
            if run.behind or room < 1:
                self._limit = max(round(self._limit * min(room, 2)), 1)
            scene.frame_current, self._shown_at = run.frame, time.process_time()
            screen.redraw()
        elif (run.stage, len(run.notices)) != said:
            screen.redraw_sidebars()

    def conclude(self) -> None:
        """After the run, however it ended: show the last frame that it wrote."""
        self.run.close()
        if scene := self.run.scene:
            scene.rigtrace.last_run = self.run.folder.name
            if self.run.frame is not None:
                scene.frame_set(self.run.frame)
        screen.redraw()
