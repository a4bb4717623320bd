"""The files that the command line writes, each atomically."""

from collections.abc import Iterable
from pathlib import Path

import bpy

from ...core.atomic_write import atomic_write, temporary_path, write_errors
from ...core.errors import RigtraceError
from .silence import silenced


def check_writable(path: Path) -> None:
    """Create the file's folder, and fail before tracking if the file cannot be written."""
    if path.is_dir():
        raise RigtraceError(f"{path}: this is a folder. Name a file to write.")
    with write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary_path(path).touch()
        temporary_path(path).unlink()


def refuse_overwriting(outputs: Iterable[Path], protected: Iterable[Path | None]) -> None:
    """Raise if an output is one of the protected files, or another output."""
    taken = [path for path in protected if path]
    for output in outputs:
        for other in taken:
            both = output.exists() and other.exists()
            if output.resolve() == other.resolve() or (both and output.samefile(other)):
                raise RigtraceError(f"{output}: this run also uses that file. Choose another name.")
        taken.append(output)


def save_blend(path: Path, compress: bool = False) -> None:
    with atomic_write(path, sync=True) as temporary:
        _save_as(temporary, path, compress)


def set_blend_path(path: Path) -> None:
    """Make stored paths relative to this file now: changing a clip's later would reopen it."""
    _save_as(temporary_path(path), path)
    temporary_path(path).unlink()


def _save_as(temporary: Path, path: Path, compress: bool = False) -> None:
    temporary.unlink(missing_ok=True)  # or Blender would keep a backup of it
    try:
        with silenced():
            bpy.ops.wm.save_as_mainfile(filepath=str(temporary), compress=compress)
    except RuntimeError as error:
        Path(f"{temporary}@").unlink(missing_ok=True)
        raise RigtraceError(f"{path}: cannot save it ({blender_error_message(error)}).") from error


def save_text(path: Path, text: str) -> None:
    with atomic_write(path, sync=True) as temporary:
        temporary.write_text(text, encoding="utf-8")


def blender_error_message(error: RuntimeError) -> str:
    """The first line of an operator's error, without its prefix and full stop."""
    lines = str(error).strip().removeprefix("Error: ").splitlines()
    return lines[0].rstrip(".") if lines else "unknown error"
