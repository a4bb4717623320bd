"""The files that the command line writes: each appears whole or not at all."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import bpy

from ...core.errors import RigtraceError
from .silence import silenced


def prepare(path: Path) -> None:
    """Find out before tracking, not after, that a file cannot be written."""
    if path.is_dir():
        raise RigtraceError(f"{path}: this is a folder. Name a file to write.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _partial(path).touch()
        _partial(path).unlink()
    except OSError as error:
        raise RigtraceError(f"{path}: cannot write it ({error.strerror}).") from error


def refuse_overwriting(outputs: Iterable[Path], protected: Iterable[Path | None]) -> None:
    """No output may be one of the protected files, or another output."""
    taken = [path for path in protected if path]
    for output in outputs:
        for other in taken:
            both = output.exists() and other.exists()
            if output.resolve() == other.resolve() or (both and output.samefile(other)):
                raise RigtraceError(f"{output}: this run also uses that file. Choose another name.")
        taken.append(output)


def save_blend(path: Path, compress: bool = False) -> None:
    with _replacing(path) as partial:
        _save_as(partial, path, compress)


def settle_in(path: Path) -> None:
    """Make paths relative to this file from now on. Changing a clip's later would reopen it."""
    _save_as(_partial(path), path)
    _partial(path).unlink()


def _save_as(partial: Path, path: Path, compress: bool = False) -> None:
    partial.unlink(missing_ok=True)  # or Blender would keep a backup of it
    try:
        with silenced():
            bpy.ops.wm.save_as_mainfile(filepath=str(partial), compress=compress)
    except RuntimeError as error:
        Path(f"{partial}@").unlink(missing_ok=True)
        raise RigtraceError(f"{path}: cannot save it ({blender_says(error)}).") from error


def save_text(path: Path, text: str) -> None:
    with _replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def blender_says(error: RuntimeError) -> str:
    lines = str(error).strip().removeprefix("Error: ").splitlines()
    return lines[0].rstrip(".") if lines else "unknown error"


def _partial(path: Path) -> Path:
    return path.with_name(f".partial-{path.name}")


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    partial = _partial(path)
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise RigtraceError(f"{path}: cannot write it ({error.strerror}).") from error
    finally:
        partial.unlink(missing_ok=True)
