"""Reads the geometry of a PLY file: ASCII, or binary in either byte order."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..arrays import Floats, Ints
from ..errors import RigtraceError
from .numeric_text import read_numeric_text

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">", "ascii": "="}
_BINARY_HEADER = re.compile(rb"ply\s.*?format\s+binary.*?\nend_header[ \t]*\r?\n", re.DOTALL)
_MAX_HEADER_BYTES = 1 << 16


@dataclass
class _Element:
    name: str
    count: int
    # Each has a name, a type, and the type of its length if it is a list.
    properties: list[tuple[str, np.dtype, np.dtype | None]] = field(default_factory=list)


def _parse_header(header: str) -> list[_Element]:
    """The header's elements. In an ASCII file, every property is given the type double."""
    elements: list[_Element] = []
    order = "="

    def dtype_of(name: str) -> np.dtype:
        if order == "=":
            return np.dtype(float)
        if not re.fullmatch(r"[iuf]\d|(u?int|float)\d+", code := _TYPES.get(name, name)):
            raise ValueError(name)
        return np.dtype(order + np.dtype(code).str[1:])

    for line in header.lower().splitlines():
        match line.split():
            case ["format", name, *_]:
                order = _BYTE_ORDERS[name]
            case ["element", name, count]:
                elements.append(_Element(name, int(count)))
            case ["property", "list", length, item, name]:
                elements[-1].properties.append((name, dtype_of(item), dtype_of(length)))
            case ["property", item, name]:
                elements[-1].properties.append((name, dtype_of(item), None))
    return elements


def _row_dtype(element: _Element, data: bytes, offset: int) -> np.dtype:
    """The dtype of the row at byte `offset`. A list's length is the field "#name"."""
    fields: list[tuple[str, np.dtype, tuple[int, ...]]] = []
    for name, item, length in element.properties:
        count = 1
        if length is not None:
            count = int(np.frombuffer(data, length, 1, offset)[0])
            fields.append((f"#{name}", length, ()))
            offset += length.itemsize
        fields.append((name, item, (count,)))
        offset += count * item.itemsize
    return np.dtype(fields)


def _read_element(element: _Element, data: bytes, offset: int) -> tuple[dict[str, Floats], int]:
    """The element's flat columns and its end offset. Rows of one layout are read in batches."""
    runs, remaining, batch_size = [], element.count, element.count
    while remaining > 0 and element.properties:
        layout = _row_dtype(element, data, offset)
        available = max((len(data) - offset) // layout.itemsize, 1)
        rows = np.frombuffer(data, layout, min(batch_size, remaining, available), offset)
        for name in (name for name in layout.names or () if name.startswith("#")):
            rows = rows[: np.append(rows[name] != rows[name][0], True).argmax()]
        runs.append(rows)
        remaining, offset, batch_size = remaining - len(rows), offset + rows.nbytes, 8 * len(rows)
    names = runs[0].dtype.names if runs else None
    return {
        name: np.concatenate([run[name].ravel() for run in runs]) for name in names or ()
    }, offset


def _read_header_and_body(path: Path) -> tuple[str, bytes]:
    """The header's text and the body's bytes. An ASCII body is converted to doubles."""
    data = path.read_bytes()
    if binary := _BINARY_HEADER.match(data[:_MAX_HEADER_BYTES]):
        return binary[0].decode("latin-1"), data[binary.end() :]
    parts = re.split(r"\n\s*end_header\b", read_numeric_text(path).lstrip(), maxsplit=1, flags=re.I)
    if len(parts) < 2 or parts[0][:3].lower() != "ply":
        raise RigtraceError(f"{path}: it has no PLY header, or is truncated. Export it again.")
    try:
        return parts[0], np.array(parts[1].split(), float).tobytes()
    except ValueError as error:
        word = str(error).rpartition(": ")[2][:40]
        raise RigtraceError(
            f"{path}: {word} is not a number. Use spaces between numbers, and a point for decimals."
        ) from error


def read_ply(path: Path) -> tuple[Floats, Floats | None, Ints, Ints]:
    """Vertices (V, 3), normals (V, 3) or None, flat vertex indices of the faces, and face sizes."""
    header, data = _read_header_and_body(path)
    tables, offset = {}, 0
    try:
        for element in _parse_header(header):
            tables[element.name], offset = _read_element(element, data, offset)
    except (ValueError, LookupError, TypeError, OverflowError) as error:
        raise RigtraceError(
            f"{path}: it is truncated, or does not hold what its header says. Export it again."
        ) from error
    vertex, face = tables.get("vertex", {}), tables.get("face", {})
    if (vertex and not vertex.keys() >= {"x", "y", "z"}) or "vertex" not in tables:
        raise RigtraceError(f"{path}: it has no vertices with x, y and z.")

    def vectors(*names: str) -> Floats | None:
        found = [vertex[name] for name in names if name in vertex]
        return np.column_stack(found).astype(float) if len(found) == 3 else None

    vertices, empty = vectors("x", "y", "z"), np.zeros(0)
    lists = [name[1:] for name in face if name.startswith("#")]  # writers differ on the name
    key = min(lists, key=lambda name: not name.startswith("vertex"), default="")
    return (
        np.zeros((0, 3)) if vertices is None else vertices,
        vectors("nx", "ny", "nz"),
        np.clip(np.nan_to_num(face.get(key, empty).astype(float)), -1, 2**40).astype(np.int64),
        face.get(f"#{key}", empty).astype(np.int64),
    )
