"""A file that may hold a calibration, and the parsers that several formats share."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...errors import RigtraceError
from .. import limits
from ..text import decode, read_start, read_text

_START = 256 << 10  # bytes by which a format is recognised


@dataclass(frozen=True)
class Source:
    path: Path

    @cached_property
    def start(self) -> bytes:
        return read_start(self.path, _START)

    @cached_property
    def head(self) -> str:
        """The start as text, whatever its bytes."""
        return decode(self.start, "replace").lstrip()

    @cached_property
    def text(self) -> str:
        return read_text(self.path, limits.CALIBRATION_BYTES)

    def has(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.head, re.MULTILINE))

    def json(self) -> Any:
        return json.loads(self.text, object_pairs_hook=unique)

    def xml(self) -> ElementTree.Element:
        if "<!DOCTYPE" in self.text:
            raise ValueError("it declares a document type, and XML entities are not read")
        try:
            return ElementTree.fromstring(self.text.strip())
        except ElementTree.ParseError as error:
            raise ValueError(str(error)) from error


def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Of two values for one key, neither may silently win."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if table.setdefault(key, value) != value:
            raise ValueError(f"{key} is given twice")
    return table


@contextmanager
def blaming(path: Path, format_name: str) -> Iterator[None]:
    """Readers raise ValueError with the cause; this adds the file."""
    try:
        yield
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        cause = " ".join(cause.split())[:300]
        raise RigtraceError(f"{path}: malformed {format_name} calibration: {cause}.") from error
