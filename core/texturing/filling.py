"""Fills what no shot shows, by diffusing colour over the mesh, and so across its UV seams.

Solves (W + λ·L)·x = W·c for the vertices' colours x. W is the seen area round each vertex, c its
mean colour there, and L the Laplacian of the welded mesh.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from .atlas import SurfacePoints
from .bake_surface import Surface, face_normals


@dataclass(frozen=True)
class FillOptions:
    reach: float = 0.015  # metres on an actor of 1.75 m: √λ, over which seen colours are averaged
    max_nodes: int = 40_000  # of the linear system; a finer mesh is clustered


_OPTIONS = FillOptions()


def fill(surface: Surface, points: SurfacePoints, colours: Floats, confidence: Floats) -> Floats:
    """(N, 3): the colours, fading into those round them as `confidence` (N,) falls to 0."""
    nodes = _nodes(surface)
    count = int(nodes.max()) + 1
    corners = nodes[points.corners].ravel()
    rows = np.arange(0, corners.size + 1, 3)
    shares = sparse.csr_matrix((points.shares.ravel(), corners, rows), (len(points), count))
    triangles = nodes[surface.triangles]
    thirds = np.linalg.norm(face_normals(surface.reference, surface.triangles), axis=1) / 6
    areas = np.bincount(triangles.ravel(), np.repeat(thirds, 3), count)
    # Squared, because colours that were barely seen are the likeliest to be wrong.
    trust = confidence.astype(float) ** 2
    per_texel = areas / np.maximum(shares.T @ np.ones(len(points)), 1e-9)
    weights = per_texel * (shares.T @ trust) / (_OPTIONS.reach * surface.unit) ** 2
    means = shares.T @ (trust[:, None] * colours) / np.maximum(shares.T @ trust, 1e-30)[:, None]

    ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    links = sparse.csr_matrix((np.full(triangles.size, 0.3), ends), (count, count))
    links += links.T
    # A loose piece that is never seen takes the nearest seen colours.
    pieces = connected_components(links, directed=False)[1]
    unseen = (np.bincount(pieces, weights) < 1e-6)[pieces]
    if unseen.any():
        places = np.zeros((count, 3))
        places[nodes] = surface.reference
        seen = np.flatnonzero(weights >= min(1e-3, weights.max()))
        means[unseen] = means[seen[cKDTree(places[seen]).query(places[unseen])[1]]]
        weights[unseen] = 1
    system = sparse.diags(weights + links @ np.ones(count)) - links
    smooth = shares @ splu(system.tocsc()).solve(weights[:, None] * means)
    return smooth + confidence[:, None] * (colours - smooth)


def _nodes(surface: Surface) -> Ints:
    """(V,) each vertex's unknown, from 0."""
    if surface.welded.max() < _OPTIONS.max_nodes:
        return surface.welded
    cell = np.sqrt(1.5 * surface.area(surface.triangles) / _OPTIONS.max_nodes)
    cells = np.floor(surface.reference / cell).astype(np.int64)
    return np.unique(cells, axis=0, return_inverse=True)[1].ravel()
