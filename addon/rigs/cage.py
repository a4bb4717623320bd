"""Maps offsets of the evaluated surface back to the cage: the mesh's vertices before modifiers."""

from dataclasses import dataclass

import numpy as np
from bpy.types import Object
from mathutils.kdtree import KDTree

from ...core.arrays import Floats, Ints
from .data_access import read_array
from .rest_mesh import RestMesh, shaping_modifiers

# Catmull-Clark's limit surface lies about this fraction of the way from a vertex to the mean of
# its neighbours.
_SUBDIVISION_SMOOTHING = 2 / 3
# In their output the cage's vertices come first.
_ORDER_PRESERVING_MODIFIERS = {"SUBSURF", "MULTIRES", "SOLIDIFY", "TRIANGULATE"}


@dataclass(frozen=True, eq=False)
class Cage:
    """A mesh whose shape keys can store captured surfaces."""

    name: str
    sources: Ints  # (C,) the vertex of the body that each of the mesh's own vertices follows
    mesh_from_armature: Floats  # (3, 3)
    smoothed_edges: Ints | None  # (E, 2) if subdivision will smooth the offsets

    def offsets(self, body_offsets: Floats) -> Floats:
        """(V, 3) body offsets in armature space → (C, 3) cage offsets in mesh space."""
        offsets = body_offsets[self.sources] @ self.mesh_from_armature.T
        if self.smoothed_edges is None:
            return offsets
        # Sharpen by as much as subdivision will smooth.
        vertex, neighbour = self.smoothed_edges.ravel(), self.smoothed_edges[:, ::-1].ravel()
        count = len(offsets)
        laplacian = [
            np.bincount(vertex, axis[vertex] - axis[neighbour], count) for axis in offsets.T
        ]
        valence = np.bincount(vertex, minlength=count).clip(1)
        return offsets + _SUBDIVISION_SMOOTHING * (laplacian / valence).T


def read_cage(obj: Object, mesh: RestMesh, armature_from_mesh: Floats, first_vertex: int) -> Cage:
    """`first_vertex` is the index in the body of the mesh's first vertex."""
    modifiers = shaping_modifiers(obj)
    if len(mesh.vertices) == len(mesh.cage) or all(
        m.type in _ORDER_PRESERVING_MODIFIERS for m in modifiers
    ):
        sources = np.arange(len(mesh.cage))
    else:
        sources = nearest_indices(mesh.vertices, mesh.cage)
    smooths = any(
        m.type == "SUBSURF" and m.levels > 0 and m.subdivision_type == "CATMULL_CLARK"
        for m in modifiers
    )
    edges = read_array(obj.data.edges, "vertices", 2, np.int32) if smooths else None
    return Cage(obj.name, first_vertex + sources, np.linalg.pinv(armature_from_mesh[:3, :3]), edges)


def nearest_indices(points: Floats, queries: Floats) -> Ints:
    """(Q,) the index of the nearest of the (N, 3) points to each of the (Q, 3) queries."""
    tree = KDTree(len(points))
    for index, point in enumerate(points.tolist()):
        tree.insert(point, index)
    tree.balance()
    return np.array([tree.find(query)[1] for query in queries.tolist()], int)
