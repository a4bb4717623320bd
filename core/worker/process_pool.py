"""Runs the pieces of a take in processes of their own, on this computer or on a Dask cluster.

Each has a job file and a journal, in a folder that a cluster's computers must share. Deleting the
job file stops its process.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from ..cluster import connect
from ..errors import RigtraceError
from ..job.job import Job
from ..job.journal import JournalReader, JournalWriter, fingerprint, write_job
from ..job.records import Finished, FrameResult, Notice, Record
from ..thread_pool import Map, core_count
from ..tracking.pieces.piece_runner import PieceCrashError
from ..tracking.record_cache import identity
from .helper_processes import HelperProcesses, sharing_cores
from .job_runner import RESUMING, order, stop_pieces
from .launch import NO_CONSOLE, command, crash_message, exit_cause

_POLL_INTERVAL = 0.1  # seconds
_STOP_SECONDS = 1.0  # in which a piece surely notices that its job is deleted
_DELETE_TRIES = 20
_HELPER_FRAMES = 190  # of a take, for each process that is worth starting to finish it
_BASE_BYTES, _BYTES_PER_PIXEL = 600e6, 60  # that a tracker needs, by the pixels of all its views
_MEMORY_SHARE = 0.5  # of the computer's, which the pieces may take


class ProcessPool:
    """A `PiecePool`. Use as a context manager."""

    def __init__(self, job: Job, folder: Path) -> None:
        self._job, self._parent = job, folder
        self._folder: Path | None = None
        self._waiting: list[str] = []
        self._futures: dict[str, Any] = {}
        self._counters: dict[str, tuple[JournalReader, int]] = {}  # each with its piece's frames
        self._counts = Counter[str]()  # of records, nearly all of which are frames
        self._executor: Any = None
        self._limit = job.execution.jobs or (
            sys.maxsize if job.execution.scheduler else _fitting(job)
        )
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for name in (*self._futures, *self._waiting):
            self.cancel(name)
        self._stack.close()

    def add(self, name: str, job: Job, done: Sequence[FrameResult] = ()) -> None:
        job_path, journal = self._paths(name)
        write_job(job_path, job)
        if done and not JournalReader(journal).poll(len(done))[len(done) - 1 :]:
            with JournalWriter(journal, fingerprint(job)) as writer:
                for result in done:
                    writer.append(result)
        order(job_path, journal, resume=True)  # so that an earlier failure is not read again
        self._waiting.insert(0 if done else len(self._waiting), name)
        self._counters[name] = JournalReader(journal), len(job.frames)

    def progress(self) -> float:
        for name, (reader, _) in self._counters.items():
            self._counts[name] += reader.skip()
        done = sum(min(self._counts[name], size) for name, (_, size) in self._counters.items())
        return done / sum(size for _, size in self._counters.values())

    def mapper(self, frames: int) -> Map:
        execution = self._job.execution
        chosen = 0 if execution.scheduler else execution.jobs  # helpers run on this computer
        count = min(chosen or _fitting(self._job), frames // _HELPER_FRAMES)
        return self._stack.enter_context(HelperProcesses(count)).map if count > 1 else map

    def records(self, name: str) -> Iterator[Record]:
        reader = JournalReader(self._paths(name)[1])
        while True:
            self.start()
            future = self._futures.get(name)
            has_ended = future is not None and future.done()  # before reading, to miss no record
            for record in reader:
                if isinstance(record, Finished):
                    if record.error:
                        raise RigtraceError(record.error)
                    return
                if not (isinstance(record, Notice) and record.text.startswith(RESUMING)):
                    yield record
            if future is not None and has_ended:
                raise PieceCrashError(crash_message(future.exception() or future.result()))
            time.sleep(_POLL_INTERVAL)

    def cancel(self, name: str) -> None:
        for _ in range(_DELETE_TRIES):  # on Windows, it fails while the job is being read
            with suppress(OSError):
                self._paths(name)[0].unlink(missing_ok=True)
                break
            time.sleep(_POLL_INTERVAL)
        self._futures.pop(name, None)
        self._counters.pop(name, None)
        self._waiting = [each for each in self._waiting if each != name]

    def _paths(self, name: str) -> tuple[Path, Path]:
        if self._folder is None:
            self._folder = self._parent.absolute() / f"pieces-{identity(self._job)[:12]}"
            self._folder.mkdir(exist_ok=True)
            if stop_pieces(self._parent):  # of a run that was killed; they must not write on
                time.sleep(_STOP_SECONDS)
        return self._folder / f"{name}.job", self._folder / f"{name}.journal"

    def start(self) -> None:
        running = sum(not future.done() for future in self._futures.values())
        count = min(running + len(self._waiting), self._limit)
        for _ in range(count - running):
            name, address = self._waiting.pop(0), self._job.execution.scheduler
            if self._executor is None:
                self._executor = connect(address) if address else ThreadPoolExecutor(self._limit)
                self._stack.enter_context(self._executor)
            options = {"pure": False} if address else {"environment": sharing_cores(count)}
            self._futures[name] = self._executor.submit(run_piece, *self._paths(name), **options)


def run_piece(job_path: Path, journal: Path, environment: dict[str, str] | None = None) -> str:
    """Run or resume a job in a worker. Returns why it ended, for the case that it failed."""
    if not job_path.exists():
        return "its job was deleted"
    line = order(job_path, journal, resume=True)
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            command(),
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=environment,
            creationflags=NO_CONSOLE,
        ) as process,
    ):
        assert process.stdin
        with suppress(OSError), process.stdin:  # if it has exited, its code says so
            process.stdin.write(line)
        while process.poll() is None and job_path.exists():
            time.sleep(_POLL_INTERVAL)
        process.kill()
        return exit_cause(process.wait(), log)


def _fitting(job: Job) -> int:
    """How many of this job's trackers the cores and the memory have room for."""
    pixels = sum(view.camera.size[0] * view.camera.size[1] for view in job.views)
    room = _MEMORY_SHARE * _memory_bytes() // (_BASE_BYTES + _BYTES_PER_PIXEL * pixels)
    return max(min(core_count(), int(room)), 1)


def _memory_bytes() -> int:
    if sys.platform == "win32":
        import ctypes

        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return 1024 * kilobytes.value
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
