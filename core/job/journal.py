"""Job files and journals: a header, then checksummed entries (see docs/reference/formats.md).

A journal is append-only. Whatever follows its last complete entry is ignored, so a file truncated
at any byte is still a valid journal of the earlier frames.
"""

import hashlib
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, Self

from ..atomic_write import atomic_write
from ..errors import RigtraceError
from . import codec
from .job import Execution, Job
from .records import Finished, Record

VERSION = 1  # of the file format
_HEADER = struct.Struct("<16sI64s")  # kind, version, the job's fingerprint
_ENTRY = struct.Struct("<QI")  # the payload's size, and the CRC-32 of the size and the payload
_JOB, _JOURNAL = b"rigtrace job    ", b"rigtrace journal"


def fingerprint(job: Job) -> str:
    """64 hex digits that change with anything in the job, and when its footage is replaced."""
    # The checks change no frame that is tracked, and earlier releases had none.
    plain = replace(job, checks_cameras=False, checks_floor=True, execution=Execution())
    digest = hashlib.sha256(codec.encode(plain))
    for view in job.views:
        for path in vars(view).values():
            if isinstance(path, Path) and path.is_file():
                digest.update(f"{path.stat().st_size} {path.stat().st_mtime_ns};".encode())
    return digest.hexdigest()


def write_job(path: Path, job: Job) -> None:
    """Write a job file atomically."""
    with atomic_write(path) as temporary:
        temporary.write_bytes(_HEADER.pack(_JOB, VERSION, b"") + _entry(job))


def read_job(path: Path) -> Job:
    try:
        with path.open("rb") as file:
            job = None if _read_header(file, path, _JOB) is None else _read_entry(file, path)
    except OSError as error:
        raise _io_error("read", path, error) from error
    if not isinstance(job, Job):
        raise RigtraceError(f"{path}: the job file is cut short or damaged.")
    return job


class JournalReader:
    """Reads a growing journal, which need not exist yet. It keeps no file open between calls."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.offset = _HEADER.size  # where the last record read ends

    def fingerprint(self) -> str | None:
        """The fingerprint of the journal's job; None if there is no journal yet."""
        try:
            with self.path.open("rb") as file:
                return _read_header(file, self.path, _JOURNAL)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise _io_error("read", self.path, error) from error

    def __iter__(self) -> Iterator[Record]:
        """The complete records not yet read, holding one in memory at a time."""
        if self.fingerprint() is None:
            return
        with self.path.open("rb") as file:
            file.seek(self.offset)
            while (record := _read_entry(file, self.path)) is not None:
                self.offset = file.tell()
                yield record

    def skip(self) -> int:
        """Passes over the complete entries without reading them, and returns their number."""
        count = 0
        with suppress(OSError), self.path.open("rb") as file:
            end = os.fstat(file.fileno()).st_size
            while file.seek(self.offset) + _ENTRY.size <= end:
                following = self.offset + _ENTRY.size + _ENTRY.unpack(file.read(_ENTRY.size))[0]
                if following > end:
                    break
                self.offset, count = following, count + 1
        return count

    def poll(self, limit: int | None = None) -> list[Record]:
        """The complete records since the last call, or the first `limit` of them."""
        return list(islice(self, limit))


class JournalWriter:
    """Starts a new journal, or with `resume` appends after its last complete record.

    Resuming removes a closing `Finished`, so that it only ever occurs at the end.
    """

    def __init__(self, path: Path, fingerprint: str = "", resume: bool = False) -> None:
        self.path = path
        self._end = _resume_offset(path) if resume else 0
        try:
            self._file = path.open("r+b" if self._end else "wb", buffering=0)
            self._file.truncate(self._end)
        except OSError as error:
            raise _io_error("write", path, error) from error
        if not self._end:
            self._write(_HEADER.pack(_JOURNAL, VERSION, fingerprint.encode()))

    def append(self, record: Record) -> None:
        """Once this returns, the record survives a crash of the process."""
        self._write(_entry(record))

    def _write(self, data: bytes) -> None:
        try:
            self._file.seek(self._end)  # overwrites what a failed write has left
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise _io_error("write", self.path, error) from error
        self._end += len(data)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _resume_offset(path: Path) -> int:
    reader, end = JournalReader(path), _HEADER.size
    if reader.fingerprint() is None:
        return 0
    for record in reader:
        if not isinstance(record, Finished):
            end = reader.offset
    return end


def _io_error(verb: str, path: Path, error: OSError) -> RigtraceError:
    return RigtraceError(f"{path}: cannot {verb} it ({error.strerror}).")


def _checksum(payload: bytes) -> int:
    # Including the size makes a run of zeros, as a power cut can leave, an invalid entry.
    return zlib.crc32(payload, zlib.crc32(len(payload).to_bytes(8, "little")))


def _entry(value: Job | Record) -> bytes:
    payload = codec.encode(value)
    return _ENTRY.pack(len(payload), _checksum(payload)) + payload


def _read_header(file: BinaryIO, path: Path, kind: bytes) -> str | None:
    """The fingerprint, or None if the header is incomplete."""
    header = file.read(_HEADER.size)
    if not kind.startswith(header[: len(kind)].rstrip(b"\0")):
        raise RigtraceError(f"{path}: not a {kind.decode().strip()} file.")
    if len(header) < _HEADER.size or not header.startswith(kind):
        return None
    _, version, stamp = _HEADER.unpack(header)
    if version > VERSION:
        raise RigtraceError(f"{path}: written by a newer Rigtrace (format {version}). Update it.")
    return stamp.rstrip(b"\0").decode(errors="replace")


def _read_entry(file: BinaryIO, path: Path) -> Any:
    """The next value, or None if it is incomplete."""
    head = file.read(_ENTRY.size)
    if len(head) < _ENTRY.size:
        return None
    size, checksum = _ENTRY.unpack(head)
    if size > os.fstat(file.fileno()).st_size - file.tell():
        return None
    payload = file.read(size)
    if _checksum(payload) != checksum:
        return None
    try:
        return codec.decode(payload)
    except ValueError as error:
        raise RigtraceError(f"{path}: holds what this Rigtrace cannot read ({error}).") from error
