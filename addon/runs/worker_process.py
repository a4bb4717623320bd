"""Worker processes, and one kept ready. Importing this is instant, so a command can do it first."""

import subprocess
import sys
import tempfile
from contextlib import suppress

from ...core.errors import RigtraceError
from ...core.worker.launch import command

_NO_CONSOLE = getattr(subprocess, "CREATE_NO_WINDOW", 0)  # on Windows


class Process:
    """A worker that waits for its jobs."""

    def __init__(self) -> None:
        try:
            self._log = tempfile.TemporaryFile()  # noqa: SIM115
            self.handle = subprocess.Popen(
                command(),
                stdin=subprocess.PIPE,
                stdout=self._log,
                stderr=self._log,
                bufsize=0,
                creationflags=_NO_CONSOLE,
            )
        except OSError as error:
            place = error.filename or sys.executable
            raise RigtraceError(f"{place}: cannot start tracking ({error.strerror}).") from error

    def send(self, line: bytes) -> None:
        assert self.handle.stdin
        with suppress(OSError):  # it has died, which the first poll reports
            self.handle.stdin.write(line)

    def last_words(self) -> str:
        self._log.seek(0)
        return self._log.read().decode(errors="replace").strip().rpartition("\n")[2]

    def kill(self) -> None:
        assert self.handle.stdin
        self.handle.kill()
        self.handle.wait()
        self.handle.stdin.close()
        self._log.close()


_spare: list[Process] = []


def warm_up() -> None:
    """Start a process ahead of its job. Whoever calls this sees to `dismiss_spare`."""
    if not _spare:
        _spare.append(Process())


def dismiss_spare() -> None:
    while _spare:
        _spare.pop().kill()


def take() -> Process:
    return _spare.pop() if _spare else Process()


def keep(process: Process) -> None:
    """As the spare: it has loaded all that the next job needs."""
    dismiss_spare()
    _spare.append(process)
