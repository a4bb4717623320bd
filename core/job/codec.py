"""Serialises jobs and records: a JSON tree, followed by the arrays that it points into.

Only the dataclasses that a job or a record can hold are ever built, so a file is data and never
code. A field that a file lacks takes its default, and one that is no longer known is ignored.
"""

import dataclasses
import json
import math
import struct
import typing
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .job import Job
from .records import Record

_TREE_SIZE = struct.Struct("<Q")
_NUMERIC_KINDS = "biuf"


@cache
def _classes() -> dict[str, Any]:
    """Every dataclass that the annotations of jobs and records lead to, by name."""
    found: dict[str, Any] = {}
    waiting: list[Any] = [Job, Record]
    while waiting:
        kind = waiting.pop()
        if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
            waiting += typing.get_args(kind)
        elif kind.__name__ not in found:
            found[kind.__name__] = kind
            waiting += typing.get_type_hints(kind).values()
    return found


def encode(value: Any) -> bytes:
    """Serialise a job or a record. Equal values give equal bytes."""
    arrays = bytearray()
    tree = json.dumps(_to_tree(value, arrays), separators=(",", ":")).encode()
    return _TREE_SIZE.pack(len(tree)) + tree + arrays


def decode(data: bytes) -> Any:
    """The inverse of `encode`. Raises ValueError for anything that it did not write."""
    try:
        end = _TREE_SIZE.size + _TREE_SIZE.unpack_from(data)[0]
        return _from_tree(json.loads(data[_TREE_SIZE.size : end]), memoryview(data)[end:])
    except (struct.error, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"{type(error).__name__}: {error}") from error


def _to_tree(value: Any, arrays: bytearray) -> Any:
    """A JSON scalar, or a list that starts with the name of its kind."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC_KINDS:
        node = ["array", value.dtype.str, value.shape, len(arrays)]
        arrays += value.tobytes()
        return node
    if isinstance(value, Path):
        return ["path", str(value)]
    if isinstance(value, tuple | list):
        kind = "list" if isinstance(value, list) else "tuple"
        return [kind, *(_to_tree(item, arrays) for item in value)]
    if isinstance(value, dict):
        return ["dict", *([_to_tree(k, arrays), _to_tree(v, arrays)] for k, v in value.items())]
    if type(value).__name__ in _classes():
        names = [field.name for field in dataclasses.fields(value) if _is_stored(value, field)]
        return [type(value).__name__, {n: _to_tree(getattr(value, n), arrays) for n in names}]
    raise TypeError(f"a {type(value).__name__} cannot be stored in a job or a record")


def _is_stored(value: Any, field: dataclasses.Field[Any]) -> bool:
    if not field.metadata.get("omit_default"):
        return field.init
    factory = field.default_factory
    default = field.default if factory is dataclasses.MISSING else factory()
    stored = getattr(value, field.name)
    return stored is not None if default is None else bool(stored != default)


def _from_tree(node: Any, arrays: memoryview) -> Any:
    match node:
        case ["array", name, shape, start]:
            if np.dtype(name).kind not in _NUMERIC_KINDS:
                raise ValueError(f"an array of {name} is not numeric")
            # A copy is aligned and writable, as compiled kernels expect.
            return np.frombuffer(arrays, name, math.prod(shape), start).reshape(shape).copy()
        case ["path", text]:
            return Path(text)
        case ["list", *items]:
            return [_from_tree(item, arrays) for item in items]
        case ["tuple", *items]:
            return tuple(_from_tree(item, arrays) for item in items)
        case ["dict", *pairs]:
            return {_from_tree(k, arrays): _from_tree(v, arrays) for k, v in pairs}
        case [name, stored]:
            kind = _classes()[name]
            known = {field.name for field in dataclasses.fields(kind)}
            return kind(**{k: _from_tree(v, arrays) for k, v in stored.items() if k in known})
    return node
