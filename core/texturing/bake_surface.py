"""All of an actor's meshes as one surface."""

from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..job.baking import BakeActor

_ADULT_AREA = 1.8  # square metres of an actor of 1.75 m
_OUTLINE_POINTS = 2000
_WELD_DISTANCE = 1e-5  # metres, on such an actor


class Surface:
    """V vertices and T triangles in F frames. `starts` holds each mesh's first vertex."""

    def __init__(self, actor: BakeActor) -> None:
        self.actor, meshes = actor, actor.meshes
        self.starts = np.cumsum([0, *(mesh.vertices.shape[1] for mesh in meshes)])[:-1]
        parts = [mesh.triangles + start for mesh, start in zip(meshes, self.starts, strict=True)]
        self.triangles: Ints = np.vstack(parts).astype(np.int32)
        self.painted = any(mesh.uvs is not None for mesh in meshes)
        # Area gives a size that does not depend on the pose. Layers of clothes inflate it, but
        # nobody is much taller than their largest extent.
        rows = np.flatnonzero(actor.tracked)
        extent = max(np.linalg.norm(np.ptp(self.vertices(row), axis=0)) for row in rows)
        self._first = int(rows[0])
        by_area = np.sqrt(self.area(self.triangles) / _ADULT_AREA)
        self.unit = max(float(min(by_area, extent / 1.75)), 1e-6)  # as `BodyModel.unit`

    def vertices(self, row: int) -> Floats:
        """(V, 3) in the world, in one of the frames."""
        return np.vstack([mesh.vertices[row] for mesh in self.actor.meshes]).astype(float)

    def outline_points(self, row: int) -> Floats:
        """(N, 3) a few thousand points that span the surface, however fine or coarse it is."""
        vertices, step = self.vertices(row), max(len(self.triangles) // _OUTLINE_POINTS, 1)
        return np.vstack([vertices[::step], vertices[self.triangles[::step]].mean(axis=1)])

    def speeds(self, row: int) -> Floats:
        """(V,) metres a frame."""
        return np.concatenate([mesh.speeds[row] for mesh in self.actor.meshes])

    @cached_property
    def reference(self) -> Floats:
        """(V, 3) the vertices in the first tracked frame."""
        return self.vertices(self._first)

    @cached_property
    def welded(self) -> Ints:
        """(V,) a number from 0 that coincident vertices share, as at an imported mesh's seams."""
        cells = np.rint(self.reference / (_WELD_DISTANCE * self.unit)).astype(np.int64)
        return np.unique(cells, axis=0, return_inverse=True)[1].ravel()

    def area(self, triangles: Ints) -> float:
        """Square metres."""
        return float(np.linalg.norm(face_normals(self.reference, triangles), axis=1).sum() / 2)


def face_normals(vertices: Floats, triangles: Ints) -> Floats:
    """(T, 3), each twice as long as its triangle's area."""
    a, b, c = (vertices[triangles[:, k]] for k in range(3))
    return np.cross(b - a, c - a)
