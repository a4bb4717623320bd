"""Reads DeepLabCut's CSV: rows of scorer, individuals, bodyparts and coords, then one a frame."""

import csv
import io
import re
from pathlib import Path

import numpy as np

from ...errors import RigtraceError
from ..text import read_text
from .keypoint_table import Keypoints, normalise_missing

_MAX_BYTES = 512 << 20  # bytes
_COORDS = ("x", "y", "likelihood")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
_UNIQUE_BODYPARTS = "single"  # DeepLabCut's individual for landmarks of the scene
_HEADINGS = ("individuals", "bodyparts", "coords")


def read_deeplabcut(path: Path) -> Keypoints:
    """Read a CSV file. Frames are keyed by the first column: a number or a numbered file name."""
    rows = _rows(path)
    labels = [cells[0].casefold() for _, cells in rows]
    if "coords" not in labels or "bodyparts" not in labels[: labels.index("coords")]:
        raise RigtraceError(f"{path}: DeepLabCut's rows 'bodyparts' and 'coords' are missing.")
    start = labels.index("coords") + 1
    header = {label: cells for label, (_, cells) in zip(labels[:start], rows, strict=False)}
    columns = _columns(path, header)
    animals = tuple(dict.fromkeys(animal for animal, _, _ in columns))
    names = tuple(dict.fromkeys(name for _, name, _ in columns))
    indices = tuple(np.array([(animals.index(a), names.index(n), c) for a, n, c in columns]).T)
    last = max(columns.values())
    first_data_column = next(
        column for column, cell in enumerate(header["coords"]) if cell.casefold() in _COORDS
    )
    frames = {}
    for line, cells in rows[start:]:
        if cells[0].casefold() in ("scorer", *_HEADINGS):
            raise RigtraceError(f"{path}: line {line} starts a second table. Keep one to a file.")
        if len(cells) <= last or any(cells[len(header["coords"]) :]):
            raise RigtraceError(
                f"{path}: line {line} has {len(cells)} values, and the header "
                f"{len(header['coords'])}."
            )
        if (number := _frame(path, line, cells[first_data_column - 1])) in frames:
            raise RigtraceError(f"{path}: line {line} repeats frame {number}.")
        people = np.full((len(animals), len(names), 3), [np.nan, np.nan, 1.0])
        people[indices] = [_number(path, line, cells[column]) for column in columns.values()]
        frames[number] = normalise_missing(people)
    return Keypoints("DeepLabCut", names, dict(sorted(frames.items())))


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """The rows that are neither empty nor comments, with their line numbers."""
    text = read_text(path, _MAX_BYTES)
    marked = re.search(r"""^[ "']*coords[ "']*([,;\t|])""", text, re.IGNORECASE | re.MULTILINE)
    reader = csv.reader(
        io.StringIO(text), delimiter=marked[1] if marked else ",", skipinitialspace=True
    )
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise RigtraceError(f"{path}: line {reader.line_num} is not CSV ({error}).") from error
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("#")]


def _columns(path: Path, header: dict[str, list[str]]) -> dict[tuple[str, str, int], int]:
    """(animal, point, index into x, y and likelihood) → column."""
    coords = [cell.casefold() for cell in header["coords"]]
    if "z" in coords:
        raise RigtraceError(f"{path}: these points are in 3D. Use each camera's own 2D file.")
    animals, parts = (header.get(row, []) + [""] * len(coords) for row in _HEADINGS[:2])
    columns: dict[tuple[str, str, int], int] = {}
    for column, coord in enumerate(coords):
        if coord not in _COORDS or animals[column] == _UNIQUE_BODYPARTS:
            continue
        if (
            columns.setdefault((animals[column], parts[column], _COORDS.index(coord)), column)
            != column
        ):
            raise RigtraceError(f"{path}: '{parts[column]}' has two columns of {coord}.")
    for animal, part, _ in columns:
        if not part or (animal, part, 0) not in columns or (animal, part, 1) not in columns:
            raise RigtraceError(f"{path}: the point '{part}' needs a name, an x and a y column.")
    if not columns:
        raise RigtraceError(f"{path}: the row 'coords' has no x and y columns.")
    return columns


def _frame(path: Path, line: int, cell: str) -> int:
    found = re.fullmatch(r"(\d{1,15})(?:[.,]0*)?|.*?(\d{1,15})\.[A-Za-z]+", cell)
    if not found:
        raise RigtraceError(f"{path}: line {line} starts with '{cell}', not a frame's number.")
    return int(found[1] or found[2])


def _number(path: Path, line: int, cell: str) -> float:
    try:
        return np.nan if cell.casefold() in _MISSING else float(cell.replace(",", "."))
    except ValueError as error:
        raise RigtraceError(f"{path}: line {line} has '{cell}' in place of a number.") from error
