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
from .. import size_limits
from ..text import decode, read_start, read_text

_HEAD_BYTES = 256 << 10  # read to recognise the format


@dataclass(frozen=True)
class CalibrationFile:
    """A candidate file, read lazily and cached."""

    path: Path

    @cached_property
    def start(self) -> bytes:
        return read_start(self.path, _HEAD_BYTES)

    @cached_property
    def head(self) -> str:
        """The start of the file as text, with undecodable bytes replaced."""
        return decode(self.start, "replace").lstrip()

    @cached_property
    def text(self) -> str:
        return read_text(self.path, size_limits.CALIBRATION_BYTES)

    def has(self, pattern: str) -> bool:
        """Whether a regular expression matches in `head`."""
        return bool(re.search(pattern, self.head, re.MULTILINE))

    def json(self) -> Any:
        return json.loads(self.text, object_pairs_hook=unique_dict)

    def json_objects(self, key: str) -> list[dict[str, Any]]:
        """The objects listed under `key`, each with the top-level entries as defaults."""
        top = self.json()
        listed = top.pop(key, None) if isinstance(top, dict) else None
        if not (isinstance(listed, list) and all(isinstance(each, dict) for each in listed)):
            raise ValueError(f"its {key} are not a list of objects")
        return [top | each for each in listed]

    def xml(self) -> ElementTree.Element:
        if "<!DOCTYPE" in self.text:
            raise ValueError("it declares a document type, and XML entities are not read")
        try:
            return ElementTree.fromstring(self.text.strip())
        except ElementTree.ParseError as error:
            raise ValueError(str(error)) from error


def unique_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A dictionary of the pairs. Raises ValueError if a key has two different values."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table and table[key] != value:
            raise ValueError(f"{key} is given twice")
        table[key] = value
    return table


@contextmanager
def malformed_errors(path: Path, format_name: str) -> Iterator[None]:
    """Turn a reader's ValueError into a message that names the file and the format."""
    try:
        yield
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        cause = " ".join(cause.split())[:300]
        raise RigtraceError(f"{path}: malformed {format_name} calibration: {cause}.") from error
