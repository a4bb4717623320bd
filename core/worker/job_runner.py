"""Running a job in a process of its own, which reports through the journal.

Importing this module is cheap: the solvers are imported only inside the worker.
"""

import json
import os
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from ..errors import RigtraceError
from ..job.job import Job
from ..job.journal import JournalReader, JournalWriter, fingerprint, read_job
from ..job.records import Finished, FrameResult, Notice, Record, poses_only
from .task_table import run

Tracker = Callable[[Job, Sequence[FrameResult]], Iterable[Record]]

_FRAMES_TO_RESUME_FROM = 8  # the latest frames, whose full records are loaded
_RESERVED_BYTES = 1 << 16  # of disk, kept for reporting that the disk is full


def order(job_path: Path, journal_path: Path, resume: bool) -> bytes:
    """The line to write to a worker's standard input for it to run this job.

    A reader that polls at once would see the last run's records, so this also prepares the journal.
    It then holds exactly what the new run keeps, and no `Finished` unless all is done.
    """
    _prepare_journal(read_job(job_path), journal_path, resume)
    return f"{json.dumps([str(path.absolute()) for path in (job_path, journal_path)])}\n".encode()


def work(job_path: Path, journal_path: Path, tracker: Tracker | None = None) -> int:
    """Runs the job from where the journal ends to a `Finished` record. Returns the exit code."""
    try:
        job = read_job(job_path)
        done, complete = _progress(job, journal_path)
        if complete:
            return 0
        with JournalWriter(journal_path, resume=True) as journal:
            error = _run(tracker or run, job, done, journal)
            journal.append(Finished(error))
    except RigtraceError as failure:  # there is no journal to report it in
        print(failure, file=sys.stderr)
        return 1
    return int(error is not None)


def _prepare_journal(job: Job, path: Path, resume: bool) -> None:
    """Keeps the journal if `resume` and the job's fingerprint matches; otherwise restarts it."""
    stamp = fingerprint(job)
    found = JournalReader(path).fingerprint() if resume else None
    done, complete = _progress(job, path) if found == stamp else ([], False)
    if complete:
        return
    with JournalWriter(path, stamp, resume=bool(done)) as journal:
        if done:
            journal.append(Notice(f"Resuming after frame {done[-1].frame}."))
        elif found not in (None, stamp):
            text = "The footage, rig or settings have changed, so tracking starts over."
            journal.append(Notice(text, warning=True))


def _progress(job: Job, path: Path) -> tuple[list[FrameResult], bool]:
    """The furthest finished frames in the job's order, and whether nothing is left to do."""
    indices = {frame: index for index, frame in enumerate(job.frames)}
    latest: dict[int, FrameResult] = {}
    earlier: dict[int, FrameResult] = {}
    record = None
    for record in JournalReader(path):
        if isinstance(record, FrameResult) and record.frame in indices:
            latest[indices[record.frame]] = record
            if len(latest) > _FRAMES_TO_RESUME_FROM:
                oldest = latest.pop(min(latest))
                if job.settings.smoothing:
                    earlier[indices[oldest.frame]] = poses_only(oldest)
    latest = earlier | latest
    stopped_early = job.task == "track" and len(job.frames) - 1 not in latest
    return [latest[index] for index in sorted(latest)], record == Finished() and not stopped_early


def _run(tracker: Tracker, job: Job, done: list[FrameResult], journal: JournalWriter) -> str | None:
    """Appends the job's records to the journal. Returns the message for the user if it fails."""
    try:
        with ExitStack() as stack:
            # Freed on leaving, so that even on a full disk there is room to report the error.
            with suppress(OSError):
                reserve = stack.enter_context(tempfile.TemporaryFile(dir=journal.path.parent))
                os.write(reserve.fileno(), os.urandom(_RESERVED_BYTES))
            for record in tracker(job, done):
                journal.append(record)
    except RigtraceError as error:
        return str(error)
    except MemoryError:
        return "Tracking ran out of memory. Close other programs, or use fewer cameras."
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            return f"{error.filename or 'Tracking stopped'}: {error.strerror}."
        traceback.print_exc()
        origin = traceback.extract_tb(error.__traceback__)[-1]
        return (
            f"Tracking stopped on a fault in Rigtrace: {type(error).__name__}: {error} "
            f"({Path(origin.filename).name}, line {origin.lineno}). The finished frames are kept."
        )
    return None
