"""Point clouds and meshes: one PLY or OBJ file per frame, in world axes and metres."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import RigtraceError
from .media import files_in, numbered_files
from .obj import read_obj
from .ply import read_ply

READERS = {".ply": read_ply, ".obj": read_obj}


@dataclass(frozen=True, eq=False)
class Cloud:
    """Oriented points on a surface."""

    points: Floats  # (N, 3)
    normals: Floats  # (N, 3) unit
    areas: Floats  # (N,) surface area per point, square metres
    signed: bool = True  # the normals point outward, rather than either way

    def __len__(self) -> int:
        return len(self.points)

    @classmethod
    def empty(cls) -> "Cloud":
        return cls(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0))

    @classmethod
    def joined(cls, parts: Sequence["Cloud"]) -> "Cloud":
        points, normals, areas = zip(*((part.points, part.normals, part.areas) for part in parts))
        return cls(np.concatenate(points), np.concatenate(normals), np.concatenate(areas))

    def take(self, selection: Ints | Bools, area_scale: Floats | float = 1.0) -> "Cloud":
        """The selected points, with their areas multiplied by `area_scale`."""
        return Cloud(
            self.points[selection],
            self.normals[selection],
            self.areas[selection] * area_scale,
            self.signed,
        )

    def thinned(self, max_points: int) -> "Cloud":
        """At most `max_points` points at a regular stride, with about the same total area."""
        step = len(self) // max_points + 1
        return self.take(np.arange(0, len(self), step), step)


@dataclass(frozen=True, eq=False)
class Scan:
    """The geometry of one file: a mesh or a point cloud."""

    vertices: Floats  # (V, 3); a depth camera writes NaN where it saw nothing
    normals: Floats | None  # (V, 3)
    triangles: Ints  # (T, 3); none in a cloud


def cloud_files(folder: Path) -> dict[int, Path]:
    """Files by frame. The frame is the file's number, plus one if the numbers start at 0."""
    if not folder.is_dir():
        raise RigtraceError(f"{folder}: there is no such folder of point clouds.")
    found = numbered_files(files_in(folder, set(READERS)))
    return {number + (0 in found): path for number, path in found.items()}


def read_scan(path: Path) -> Scan:
    """Read a PLY or OBJ file, and triangulate its faces."""
    try:
        vertices, normals, corners, face_sizes = READERS[path.suffix.lower()](path)
    except OSError as error:
        raise RigtraceError(f"{path}: cannot read it ({error.strerror}).") from error
    if len(corners) and not 0 <= corners.min() <= corners.max() < len(vertices):
        raise RigtraceError(f"{path}: a face uses a vertex that is not there. Export it again.")
    # Fan triangulation about each polygon's first vertex.
    triangle_counts = np.maximum(face_sizes - 2, 0)
    firsts = np.repeat(np.cumsum(face_sizes) - face_sizes, triangle_counts)
    seconds = (
        firsts
        + np.arange(len(firsts))
        - np.repeat(np.cumsum(triangle_counts) - triangle_counts, triangle_counts)
        + 1
    )
    return Scan(vertices, normals, corners[np.column_stack([firsts, seconds, seconds + 1])])
