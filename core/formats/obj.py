"""Reads the geometry of a Wavefront OBJ file."""

from pathlib import Path

import numpy as np

from ..arrays import Floats, Ints
from ..errors import RigtraceError
from .numeric_text import read_numeric_text


def read_obj(path: Path) -> tuple[Floats, Floats | None, Ints, Ints]:
    """Vertices (V, 3), normals (V, 3) or None, flat vertex indices of the faces, and face sizes.

    Normals are returned only for a point cloud that has one for each vertex.
    """
    vectors: dict[str, list[tuple[float, float, float]]] = {"v": [], "vn": []}
    corners: list[int] = []
    face_sizes = []
    for number, line in enumerate(read_numeric_text(path).replace("\\\n", " ").split("\n"), 1):
        kind, *values = line.partition("#")[0].split() or [""]
        try:
            if kind in vectors:
                x, y, z = map(float, values[:3])
                vectors[kind].append((x, y, z))
            elif kind == "f":
                for value in values:  # 1-based; negative counts back from the latest vertex
                    index = int(value.partition("/")[0])
                    corners.append(index - 1 if index >= 0 else len(vectors["v"]) + index)
                face_sizes.append(len(values))
        except ValueError as error:
            raise RigtraceError(
                f"{path}: line {number}, '{line.strip()[:60]}', needs three numbers or more, "
                "with spaces between them and a point for decimals."
            ) from error
    if not vectors["v"]:
        raise RigtraceError(f"{path}: it has no vertices. Is it an OBJ file?")
    has_normals = not face_sizes and len(vectors["vn"]) == len(vectors["v"])
    return (
        np.array(vectors["v"]),
        np.array(vectors["vn"]) if has_normals else None,
        np.clip(np.array(corners, float), -1, 2**40).astype(np.int64),
        np.array(face_sizes, np.int64),
    )
