"""The way back from the surface that the artist sees to the vertices that shape keys move."""

from dataclasses import dataclass

import numpy as np
from bpy.types import Object
from mathutils.kdtree import KDTree

from ...core.arrays import Floats, Ints
from .data_access import read_array
from .rest_mesh import RestMesh, shaping_modifiers

# Catmull-Clark's limit surface lies about this far from a vertex towards its neighbours' mean.
_SMOOTHING = 2 / 3
_KEEP_ORDER = {"SUBSURF", "MULTIRES", "SOLIDIFY", "TRIANGULATE"}  # the cage's vertices come first


@dataclass(frozen=True, eq=False)
class Cage:
    """A mesh that can hold captured shapes."""

    name: str
    sources: Ints  # (C,) the vertex of the body that each of the mesh's own vertices follows
    mesh_from_armature: Floats  # (3, 3)
    smoothed_edges: Ints | None  # (E, 2) if subdivision will smooth the offsets

    def offsets(self, body_offsets: Floats) -> Floats:
        """(V, 3) in the armature's space → (C, 3) in the mesh's."""
        offsets = body_offsets[self.sources] @ self.mesh_from_armature.T
        if self.smoothed_edges is None:
            return offsets
        # Sharpen by as much as subdivision will smooth.
        here, there = self.smoothed_edges.ravel(), self.smoothed_edges[:, ::-1].ravel()
        count = len(offsets)
        excess = [np.bincount(here, axis[here] - axis[there], count) for axis in offsets.T]
        valence = np.bincount(here, minlength=count).clip(1)
        return offsets + _SMOOTHING * (excess / valence).T


def read_cage(obj: Object, mesh: RestMesh, armature_from_mesh: Floats, first: int) -> Cage:
    """`first` is where the mesh's vertices start in the body."""
    modifiers = shaping_modifiers(obj)
    if len(mesh.vertices) == len(mesh.cage) or all(m.type in _KEEP_ORDER for m in modifiers):
        sources = np.arange(len(mesh.cage))
    else:
        sources = nearest(mesh.vertices, mesh.cage)
    smooths = any(
        m.type == "SUBSURF" and m.levels > 0 and m.subdivision_type == "CATMULL_CLARK"
        for m in modifiers
    )
    edges = read_array(obj.data.edges, "vertices", 2, np.int32) if smooths else None
    return Cage(obj.name, first + sources, np.linalg.pinv(armature_from_mesh[:3, :3]), edges)


def nearest(points: Floats, queries: Floats) -> Ints:
    """The index of the point closest to each query."""
    tree = KDTree(len(points))
    for index, point in enumerate(points.tolist()):
        tree.insert(point, index)
    tree.balance()
    return np.array([tree.find(query)[1] for query in queries.tolist()], int)
