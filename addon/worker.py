"""The worker process, as Blender sees it."""

import subprocess
import sys
from pathlib import Path

from ..core.errors import RigtraceError
from ..core.formats.job import Job
from ..core.formats.journal import JournalReader, write_job
from ..core.formats.records import Finished, Record
from ..core.tracking.worker import command

_NO_CONSOLE = getattr(subprocess, "CREATE_NO_WINDOW", 0) if sys.platform == "win32" else 0


class Worker:
    """Runs a job. Its job file and its log lie beside the journal."""

    def __init__(self, job: Job, journal: Path, resume: bool) -> None:
        job_path = journal.with_suffix(".job")
        self._log, self._reader = journal.with_suffix(".log"), JournalReader(journal)
        try:
            journal.parent.mkdir(parents=True, exist_ok=True)
            write_job(job_path, job)
            with self._log.open("wb") as log:
                self._process = subprocess.Popen(
                    command(job_path, journal, resume),
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    creationflags=_NO_CONSOLE,
                )
        except OSError as error:
            place = error.filename or journal.parent
            raise RigtraceError(f"{place}: cannot start tracking ({error.strerror}).") from error
        self._stopped = False

    @property
    def ended(self) -> bool:
        return self._process.poll() is not None

    def poll(self, limit: int) -> list[Record]:
        """At most `limit` new records. However the process ends, a `Finished` comes last."""
        code = self._process.poll()  # first, so that nothing can be written after the reading
        records = self._reader.poll(limit)
        if records or code is None:
            return records
        return [Finished(None if self._stopped else self._obituary(code))]

    def stop(self) -> None:
        """The journal is whole at any moment, so there is no need to ask."""
        self._stopped = True
        self._process.kill()
        self._process.wait()

    def _obituary(self, code: int) -> str:
        lines = self._log.read_text(errors="replace").strip().splitlines()
        cause = f"signal {-code}" if code < 0 else lines[-1] if lines else f"exit code {code}"
        return f"The tracking process ended unexpectedly ({cause}). The finished frames are kept."
