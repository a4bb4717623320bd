"""Keeps a job's records in the footage cache, so that the same job need not read footage again.

An entry is a journal. It is for one job, one state of every file that the job reads, and one
version of the code.
"""

import hashlib
import os
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from .. import assets
from ..errors import RigtraceError
from ..evidence.frames import footage_cache
from ..formats.chapters import chapters
from ..job.job import Job
from ..job.journal import JournalReader, JournalWriter, fingerprint
from ..job.records import Finished, FrameResult, Progress, Record

Result = TypeVar("Result")

_MIN_FRAMES = 8  # a shorter job is a correction, which is not repeated


class RecordCache:
    """The entry for one job. A job that writes files of its own has none."""

    def __init__(self, job: Job) -> None:
        self._path: Path | None = None
        writes = job.labels or job.clean_plates
        if len(job.frames) >= _MIN_FRAMES and not writes and footage_cache.max_bytes():
            with suppress(OSError):  # the job itself reports a file that cannot be read
                self._path = footage_cache.entry_path(
                    (identity(job), job.checks_cameras), ".journal"
                )

    def find(self) -> Iterator[Record] | None:
        """The records, without their timings; None unless all are there and undamaged.

        They are read through once first, as a job cannot start afresh after some were replayed.
        """
        with suppress(RigtraceError, OSError):
            if self._path and any(isinstance(r, Finished) for r in JournalReader(self._path)):
                footage_cache.mark_used(self._path)
                return _replayed(self._path)
        return None

    def keeping(self, records: Generator[Record, None, Result]) -> Generator[Record, None, Result]:
        """Passes the records on. They are kept if they come to their end, and fit."""
        entry = _NewEntry(self._path)
        try:
            while True:
                entry.append(record := next(records))
                yield record
        except StopIteration as end:
            entry.append(Finished())
            return end.value  # type: ignore[no-any-return]
        finally:
            records.close()
            entry.discard()


def _replayed(path: Path) -> Iterator[Record]:
    for record in JournalReader(path):
        if isinstance(record, Finished):
            return
        yield replace(record, seconds={}) if isinstance(record, FrameResult) else record
    raise RigtraceError(f"{path}: it was deleted from the cache as it was read. Try again.")


class _NewEntry:
    """It gets its name with its `Finished`. If it cannot be written, the job goes on without."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._writer = path, None
        with suppress(RigtraceError, OSError):
            if path:
                path.parent.mkdir(exist_ok=True)
                suffix = f".{os.getpid()}{footage_cache.UNFINISHED}"
                self._writer = JournalWriter(path.with_suffix(suffix))

    def append(self, record: Record) -> None:
        if self._path is None or self._writer is None or isinstance(record, Progress):
            return
        try:
            self._writer.append(record)
            if self._writer.path.stat().st_size > footage_cache.max_bytes():
                self.discard()
            elif isinstance(record, Finished):
                self._writer.close()
                self._writer.path.replace(self._path)
                footage_cache.mark_used(self._path)
        except (RigtraceError, OSError):
            self.discard()

    def discard(self) -> None:
        if writer := self._writer:
            self._writer = None
            writer.close()
            with suppress(OSError):
                writer.path.unlink()


def identity(job: Job) -> str:
    """64 hex digits that change with the job, with any file that it reads, and with the code."""
    paths = [path for view in job.views for path in vars(view).values() if isinstance(path, Path)]
    files = list[Path]()
    for path in (*paths, *filter(None, [job.clouds])):
        files += sorted(path.rglob("*")) if path.is_dir() else chapters(path)
    stamps = assets.stamps(each.absolute() for each in files if each.exists())
    key = fingerprint(job), stamps, footage_cache.code_version()
    return hashlib.sha256(repr(key).encode()).hexdigest()
