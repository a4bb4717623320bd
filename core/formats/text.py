"""Text files, however they were saved."""

import codecs
from pathlib import Path

from ..errors import RigtraceError

_MARKS = (  # the longer first: UTF-32's starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, largest: int) -> str:
    """The text with "\\n" line ends and no byte-order mark. `largest` is in bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        raise RigtraceError(f"{path}: cannot read it ({error.strerror}).") from error
    if len(data) > largest:
        raise RigtraceError(f"{path}: larger than the limit of {largest >> 20} MB.")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise RigtraceError(f"{path}: line {line} is not UTF-8 text. Save it as UTF-8.") from error
    # Ctrl-Z is the end-of-file mark that some Windows tools add.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:  # UTF-16 with no mark, starting with an ASCII character
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
