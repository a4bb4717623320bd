"""The worker process, as Blender sees it."""

from pathlib import Path

from ...core.errors import RigtraceError
from ...core.job.job import Job
from ...core.job.journal import JournalReader, write_job
from ...core.job.records import Finished, Record
from ...core.worker.job_runner import order
from . import worker_process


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
        self._process = worker_process.take()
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
        """After a job that went well: keep the process for the next."""
        worker_process.keep(self._process)
