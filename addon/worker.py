"""The worker process, as Blender sees it. This module needs no Blender, so it can come first."""

import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from ..core.errors import RigtraceError
from ..core.formats.job import Job
from ..core.formats.journal import JournalReader, write_job
from ..core.formats.records import Finished, Record
from ..core.tracking.worker import command, order

_NO_CONSOLE = getattr(subprocess, "CREATE_NO_WINDOW", 0)  # on Windows


class _Process:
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


_spare: list[_Process] = []


def warm_up() -> None:
    """Start a process ahead of its job. Whoever calls this sees to `dismiss_spare`."""
    if not _spare:
        _spare.append(_Process())


def dismiss_spare() -> None:
    while _spare:
        _spare.pop().kill()


class Worker:
    """Runs a job, whose file lies beside the journal."""

    def __init__(self, job: Job, journal: Path, resume: bool) -> None:
        job_path = journal.with_suffix(".job")
        try:
            journal.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RigtraceError(f"{journal.parent}: cannot make it ({error.strerror}).") from error
        write_job(job_path, job)
        line = order(job_path, journal, resume)
        self._reader, self._stopped = JournalReader(journal), False
        self._process = _spare.pop() if _spare else _Process()
        self._process.send(line)

    def poll(self, limit: int) -> list[Record]:
        """At most `limit` new records. However the process ends, a `Finished` comes last."""
        code = self._process.handle.poll()  # first, so that nothing is written after the reading
        records = self._reader.poll(limit)
        if records or code is None:
            return records
        if self._stopped:
            return [Finished()]
        cause = f"signal {-code}" if code < 0 else self._process.last_words() or f"exit code {code}"
        return [Finished(f"Tracking ended unexpectedly ({cause}). The finished frames are kept.")]

    def stop(self) -> None:
        """The journal is whole at any moment, so there is no need to ask."""
        self._stopped = True
        self._process.kill()

    def release(self) -> None:
        """After a job that went well: keep the process, with all it has loaded, for the next."""
        dismiss_spare()
        _spare.append(self._process)
