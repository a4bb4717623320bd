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
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import RigtraceError
from ..job.job import Job
from ..job.journal import JournalReader, JournalWriter, fingerprint, read_job
from ..job.records import CheckedCameras, Finished, FrameResult, Notice, Record
from ..libraries import load_failure
from .task_table import run

Tracker = Callable[[Job, Sequence[FrameResult]], Iterable[Record]]

RESUMING = "Resuming after frame"
_RESERVED_BYTES = 1 << 16  # of disk, kept for reporting that the disk is full


def order(job_path: Path, journal_path: Path, resume: bool) -> bytes:
    """The line to write to a worker's standard input for it to run this job.

    A reader that polls at once would see the last run's records, so this also prepares the journal.
    It then holds exactly what the new run keeps, and no `Finished` unless all is done.
    """
    _prepare_journal(read_job(job_path), journal_path, resume)
    return f"{json.dumps([str(path.absolute()) for path in (job_path, journal_path)])}\n".encode()


def stop_pieces(folder: Path) -> bool:
    """Stop a run's pieces, which on a cluster outlive its worker. Returns whether it had any."""
    jobs = list(folder.glob("pieces-*/*.job"))
    for path in jobs:
        with suppress(OSError):
            path.unlink()
    return bool(jobs)


def work(job_path: Path, journal_path: Path, tracker: Tracker | None = None) -> int:
    """Runs the job from where the journal ends to a `Finished` record. Returns the exit code."""
    try:
        job = read_job(job_path)
        done, complete = _progress(job, journal_path)
        if complete:
            return 0
        with JournalWriter(journal_path, resume=True) as journal:
            execution = replace(job.execution, folder=journal_path.parent)
            error = _run(tracker or run, replace(job, execution=execution), done, journal)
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
            journal.append(Notice(f"{RESUMING} {done[-1].frame}."))
        elif found not in (None, stamp):
            text = "The footage, rig or settings have changed, so tracking starts over."
            journal.append(Notice(text, warning=True))


def _progress(job: Job, path: Path) -> tuple[Sequence[FrameResult], bool]:
    """The tracker's results so far, and whether nothing is left to do."""
    frames, offsets, record = set(job.tracked_frames), list[int](), None
    untracked, reader = set(frames), JournalReader(path)
    start = reader.offset
    for record in reader:
        if isinstance(record, FrameResult) and record.frame in frames and not record.final:
            offsets.append(start)
            untracked.discard(record.frame)
        elif isinstance(record, CheckedCameras) and record.changes_views:
            untracked.clear()  # another job tracks them
        start = reader.offset
    stopped_early = job.task == "track" and bool(untracked)
    return _StoredFrames(path, offsets), record == Finished() and not stopped_early


class _StoredFrames(Sequence[FrameResult]):
    """In the order of tracking, in which a frame may recur. Each is read when it is asked for."""

    def __init__(self, path: Path, offsets: list[int]) -> None:
        self._path, self._offsets = path, offsets

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _StoredFrames(self._path, self._offsets[index])
        reader = JournalReader(self._path)
        reader.offset = self._offsets[index]
        return reader.poll(1)[0]


def _run(
    tracker: Tracker, job: Job, done: Sequence[FrameResult], journal: JournalWriter
) -> str | None:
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
        if message := load_failure(error):
            return message
        if isinstance(error, OSError) and error.strerror:
            return f"{error.filename or 'Tracking stopped'}: {error.strerror}."
        traceback.print_exc()
        origin = traceback.extract_tb(error.__traceback__)[-1]
        return (
            f"Tracking stopped on a fault in Rigtrace: {type(error).__name__}: {error} "
            f"({Path(origin.filename).name}, line {origin.lineno}). The finished frames are kept."
        )
    return None
