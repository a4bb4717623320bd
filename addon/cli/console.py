"""What the command line prints."""

import shutil
import sys

from ...core.job.records import Notice
from ..runs.staged_run import Run

_BAR_WIDTH = 24  # characters
_LOG_STEPS = 10  # progress lines per stage when not on a terminal


class Console:
    """Notices and progress go to standard error: a bar on a terminal, a few lines in a log."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty()
        self._printed: set[Notice] = set()
        self._line = ""
        self._step: tuple[str, int] | None = None

    def print_notice(self, notice: Notice) -> None:
        """Print a notice, unless it has been printed before."""
        if notice not in self._printed:
            self._printed.add(notice)
            self.clear()
            print(f"{'Warning' if notice.warning else 'Note'}: {notice.text}", file=sys.stderr)

    def print_progress(self, run: Run) -> None:
        """Print the run's new notices and its progress."""
        for notice in run.notices:
            self.print_notice(notice)
        if run.stage is None:
            return
        fraction, text = run.progress()
        filled = round(fraction * _BAR_WIDTH)
        line = f"[{'#' * filled}{'-' * (_BAR_WIDTH - filled)}] {text}"
        step = text.split()[0], int(fraction * _LOG_STEPS)
        if self._is_terminal:
            line = line[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line:<{len(self._line)}}", end="", file=sys.stderr, flush=True)
            self._line = line
        elif step != self._step:
            print(line, file=sys.stderr, flush=True)
        self._step = step

    def clear(self) -> None:
        """Erase the progress bar."""
        if self._line:
            print(f"\r{'':<{len(self._line)}}\r", end="", file=sys.stderr, flush=True)
            self._line = ""
