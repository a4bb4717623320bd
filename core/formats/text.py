"""Reads text files with a size limit, detecting their encoding and line endings."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from ..errors import RigtraceError

_BYTE_ORDER_MARKS = (  # UTF-32 first, because its mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED_CODE_PAGE = rb"""\s*<\?xml[^>]*encoding=["'](iso-8859-\d+|windows-\d+|latin-?1)["']"""


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The whole file. Raises if it is larger than `max_bytes`."""
    try:
        if path.stat().st_size > max_bytes:
            raise RigtraceError(f"{path}: larger than the limit of {max_bytes >> 20} MB.")
    except OSError as error:
        raise RigtraceError(f"{path}: cannot read it ({error.strerror}).") from error
    return read_start(path, max_bytes)


def read_start(path: Path, count: int) -> bytes:
    """The file's first `count` bytes."""
    try:
        with path.open("rb") as file:
            return file.read(min(count, path.stat().st_size))
    except OSError as error:
        raise RigtraceError(f"{path}: cannot read it ({error.strerror}).") from error


def read_text(path: Path, max_bytes: int) -> str:
    """The decoded file. Raises if it is larger than `max_bytes`."""
    data = read_bytes(path, max_bytes)
    try:
        return decode(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise RigtraceError(f"{path}: line {line} is not UTF-8 text. Save it as UTF-8.") from error


def decode(data: bytes, errors: str = "strict") -> str:
    """Text in the detected encoding, with "\\n" line endings and no byte-order mark."""
    text = data.decode(_encoding(data), errors)
    # Ctrl-Z is the end-of-file mark that some Windows tools add.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:  # UTF-16 with no mark, starting with an ASCII character
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    if declared := re.match(_DECLARED_CODE_PAGE, data[:200], re.IGNORECASE):
        with suppress(LookupError):
            return codecs.lookup(declared[1].decode()).name
    return "utf-8"
