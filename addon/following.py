"""A run inside Blender: it has a journal to recover from, and the viewport follows it."""

import time

from bpy.types import Scene

from . import journals, screen
from .runs import Run, Task

TICK = 0.05  # seconds
_WRITING = 0.06  # seconds that one tick should spend on keys
_FEWEST = 3  # records a tick: most of the cost is the same for one
_DRAWING_SHARE = 0.08  # of the time, at most: the worker wants the same cores
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0  # seconds between updates


class Follower:
    def __init__(self, scene: Scene, task: Task) -> None:
        self.run = Run(scene, task, journals.new_folder(scene))
        self._limit = _FEWEST  # records a tick
        self._due = 0.0
        self._shown: int | None = None
        self._shown_at: float | None = None

    def tick(self) -> None:
        """One timer tick's worth of work."""
        now, run = time.monotonic(), self.run
        if self._shown_at is not None:  # this tick is as late as drawing that frame took
            pause = (now - self._shown_at - TICK) / _DRAWING_SHARE
            self._due = now + min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE)
            self._shown_at = None
        waiting = now < self._due and not run.behind and not run.stage_ended
        if waiting or screen.artist_is_editing():
            return
        notices = len(run.notices)
        run.advance(self._limit)
        spent = time.monotonic() - now
        if spent > _WRITING:
            self._limit = max(self._limit * 2 // 3, _FEWEST)
        elif run.behind and spent < 0.7 * _WRITING:
            self._limit += self._limit // 2 + 1
        if run.frame != self._shown and now >= self._due and (scene := run.scene):
            scene.frame_current = self._shown = run.frame
            self._shown_at = time.monotonic()
            screen.redraw()
        elif len(run.notices) != notices:
            screen.redraw_sidebars()

    def conclude(self) -> None:
        """After the run, however it ended: show the last frame that it wrote."""
        self.run.close()
        if scene := self.run.scene:
            scene.rigtrace.last_run = self.run.folder.name
            if self.run.frame is not None:
                scene.frame_set(self.run.frame)
        screen.redraw()
