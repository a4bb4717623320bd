"""Atomic file writes: write to a temporary file, then rename it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import RigtraceError


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError into the message that `path` cannot be written."""
    try:
        yield
    except OSError as error:
        raise RigtraceError(f"{path}: cannot write it ({error.strerror}).") from error


def temporary_path(path: Path, per_process: bool = False) -> Path:
    """A hidden name beside `path`, with the same suffix, by which libraries choose a format."""
    prefix = f".partial-{os.getpid()}-" if per_process else ".partial-"
    return path.with_name(prefix + path.name)


@contextmanager
def atomic_write(path: Path, sync: bool = False, per_process: bool = False) -> Iterator[Path]:
    """Yield a temporary path to write, and rename it to `path` if the block succeeds.

    With `sync`, the data reaches the disk before the old file is replaced.

    With `per_process`, the temporary name holds the process id, so that several processes can write
    `path` at once. Otherwise it is fixed, so that the next run overwrites a killed run's leftover.
    """
    temporary = temporary_path(path, per_process)
    with write_errors(path):
        try:
            yield temporary
            if sync:
                with temporary.open("r+b") as file:
                    os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            with suppress(OSError):
                temporary.unlink()
