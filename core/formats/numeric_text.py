"""Reads text files in which only numbers and ASCII keywords matter, such as OBJ and PLY."""

from pathlib import Path

from ..errors import RigtraceError
from .text import read_text

_MAX_BYTES = 512 << 20


def read_numeric_text(path: Path) -> str:
    """As `read_text`, but comments and names may be in any code page."""
    try:
        return read_text(path, _MAX_BYTES)
    except RigtraceError as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        return path.read_text(encoding="latin-1")
