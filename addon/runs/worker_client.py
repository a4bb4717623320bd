"""Running one job in the worker process, and reading its journal."""

from pathlib import Path

from ...core.errors import RigtraceError
from ...core.job.job import Job
from ...core.job.journal import JournalReader, write_job
from ...core.job.records import Finished, Record
from ...core.worker.job_runner import order, stop_pieces
from ...core.worker.launch import crash_message, exit_cause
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
        self._process = worker_process.acquire()
        self._process.send(line)

    def poll(self, limit: int) -> list[Record]:
        """At most `limit` new records. However the process ends, a `Finished` comes last."""
        code = self._process.handle.poll()  # before reading, so that no last record is missed
        records = self._reader.poll(limit)
        if records or code is None:
            return records
        if self._stopped:
            return [Finished()]
        return [Finished(crash_message(exit_cause(code, self._process.log)))]

    def stop(self) -> None:
        """Kill the process. The journal is valid at any moment, so no clean shutdown is needed."""
        self._stopped = True
        self._process.kill()
        stop_pieces(self._reader.path.parent)

    def release(self) -> None:
        """Keep the process for the next job, after one that succeeded."""
        worker_process.keep_as_spare(self._process)
