"""Keeps a job's records in the footage cache, so that the same job need not read footage again.

An entry is a journal. It is for one job, one state of every file that the job reads, and one
version of the code.
"""

import os
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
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
            with suppress(OSError):  # the job itself reports a file that is missing
                key = fingerprint(job), job.checks_cameras, _input_stamps(job), _code_stamps()
                self._path = footage_cache.entry_path(key, ".journal")

    def find(self) -> Iterator[Record] | None:
        """The records, without their timings; None unless all are there and undamaged."""
        with suppress(RigtraceError, OSError):
            if self._path and any(isinstance(r, Finished) for r in JournalReader(self._path)):
                footage_cache.mark_used(self._path)
                return (
                    replace(record, seconds={}) if isinstance(record, FrameResult) else record
                    for record in JournalReader(self._path)
                    if not isinstance(record, Finished)
                )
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


class _NewEntry:
    """It gets its name with its `Finished`. If it cannot be written, the job goes on without."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._writer = path, None
        with suppress(RigtraceError, OSError):
            if path:
                path.parent.mkdir(exist_ok=True)
                self._writer = JournalWriter(path.with_suffix(f".{os.getpid()}.part"))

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


def _input_stamps(job: Job) -> list[tuple[str, int, int]]:
    paths = [path for view in job.views for path in vars(view).values() if isinstance(path, Path)]
    files = list[Path]()
    for path in (*paths, *filter(None, [job.clouds])):
        files += sorted(path.rglob("*")) if path.is_dir() else chapters(path)
    return assets.stamps(each.absolute() for each in files)


@cache
def _code_stamps() -> list[tuple[str, int, int]]:
    core = Path(__file__).parents[1]
    return assets.stamps(sorted([*core.rglob("*.py"), *core.rglob("*.npz")]))
