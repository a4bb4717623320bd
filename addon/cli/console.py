"""What the command line prints."""

import shutil
import sys

from ...core.job.records import Notice
from ..runs.staged_run import Run

_BAR = 24  # characters
_STEPS_IN_A_LOG = 10


class Console:
    """Notices and progress go to standard error: a bar on a terminal, a few lines in a log."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._said: set[Notice] = set()
        self._line = ""
        self._step: tuple[str, int] | None = None

    def say(self, notice: Notice) -> None:
        if notice not in self._said:
            self._said.add(notice)
            self.clear()
            print(f"{'Warning' if notice.warning else 'Note'}: {notice.text}", file=sys.stderr)

    def follow(self, run: Run) -> None:
        for notice in run.notices:
            self.say(notice)
        if run.stage is None:
            return
        share, text = run.progress()
        filled = round(share * _BAR)
        line = f"[{'#' * filled}{'-' * (_BAR - filled)}] {text}"
        step = run.stage.label, int(share * _STEPS_IN_A_LOG)
        if self._live:
            line = line[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line:<{len(self._line)}}", end="", file=sys.stderr, flush=True)
            self._line = line
        elif step != self._step:
            print(line, file=sys.stderr, flush=True)
        self._step = step

    def clear(self) -> None:
        if self._line:
            print(f"\r{'':<{len(self._line)}}\r", end="", file=sys.stderr, flush=True)
            self._line = ""
