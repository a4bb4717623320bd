"""Starting worker processes, and keeping one spare.

This module imports quickly, so that a command can start the worker before anything else.
"""

import subprocess
import sys
import tempfile
from contextlib import suppress

from ...core.errors import RigtraceError
from ...core.worker.launch import NO_CONSOLE, command


class Process:
    """A worker process, which reads one job per line from its standard input."""

    def __init__(self, mode: str = "jobs") -> None:
        try:
            self.log = tempfile.TemporaryFile()  # noqa: SIM115
            self.handle = subprocess.Popen(
                command(mode),
                stdin=subprocess.PIPE,
                stdout=self.log,
                stderr=self.log,
                bufsize=0,
                creationflags=NO_CONSOLE,
            )
        except OSError as error:
            path = error.filename or sys.executable
            raise RigtraceError(f"{path}: cannot start tracking ({error.strerror}).") from error

    def send(self, line: bytes) -> None:
        assert self.handle.stdin
        with suppress(OSError):  # the process has exited, which the first poll reports
            self.handle.stdin.write(line)

    def kill(self) -> None:
        assert self.handle.stdin
        self.handle.kill()
        self.handle.wait()
        self.handle.stdin.close()
        self.log.close()


_spare: list[Process] = []  # at most one idle process


def start_spare() -> None:
    """Start a process ahead of its job. The caller must call `kill_spare` later."""
    if not _spare:
        _spare.append(Process())


def prepare_spare() -> None:
    """As `start_spare`, and on a new computer have it begin to compile the solvers."""
    start_spare()
    _spare[0].send(b"\n")


def kill_spare() -> None:
    while _spare:
        _spare.pop().kill()


def acquire() -> Process:
    """The spare process, or a new one."""
    return _spare.pop() if _spare else Process()


def keep_as_spare(process: Process) -> None:
    """Make this process the spare: it has already imported what the next job needs."""
    kill_spare()
    _spare.append(process)
