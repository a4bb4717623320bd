"""Files that appear whole or not at all."""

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


def temporary_path(path: Path) -> Path:
    """A hidden name beside `path`, with the same suffix, by which libraries choose a format."""
    return path.with_name(f".partial-{path.name}")


@contextmanager
def atomic_write(path: Path, sync: bool = False) -> Iterator[Path]:
    """Yield a temporary path to write, and rename it to `path` if the block succeeds.

    With `sync`, the data reaches the disk before the old file is replaced.
    """
    temporary = temporary_path(path)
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
