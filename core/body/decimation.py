"""Mesh decimation by edge collapses in order of quadric error."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, Ints
from ..geometry.outline import Topology
from ..jit import kernel


@dataclass(frozen=True)
class DecimationOptions:
    """The costs of an edge collapse, and the vertex clustering that precedes it on dense meshes."""

    edge_length_weight: float = 0.004  # so that flat parts keep vertices to bend and capture with
    skinning_weight: float = 0.05  # cost of merging vertices that follow different bones
    cluster_above: int = 20  # times the budget: the vertex count above which to cluster first
    cluster_cells: int = 8  # times the budget: grid cells over the surface


_OPTIONS = DecimationOptions()


def area_normals(vertices: Floats, triangles: Ints) -> Floats:
    """(T, 3): each triangle's normal, as long as its area."""
    a, b, c = vertices[triangles.T]
    return np.cross(b - a, c - a) / 2


def clean_triangles(triangles: Ints) -> Ints:
    """The triangles (T, 3) without degenerate or duplicate ones."""
    ordered = np.sort(triangles, axis=1).astype(np.int64)
    whole = np.flatnonzero((ordered[:, 0] < ordered[:, 1]) & (ordered[:, 1] < ordered[:, 2]))
    base = int(ordered.max(initial=0)) + 1
    keys = (ordered[whole, 0] * base + ordered[whole, 1]) * base + ordered[whole, 2]
    return triangles[np.sort(whole[np.unique(keys, return_index=True)[1]])]


def _incidence(corners: Ints, vertices: int) -> sparse.csr_array:
    """(V, N): which of the elements (N, k) each vertex belongs to."""
    corners = corners.astype(np.int32)
    elements = np.repeat(np.arange(len(corners)), corners.shape[1])
    entries = (np.ones(corners.size), (corners.ravel(), elements))
    return sparse.csr_array(entries, shape=(vertices, len(corners)))


def _quadrics(vertices: Floats, mesh: Topology) -> Floats:
    """(V, 16): Σ area·plane·planeᵀ round each vertex; boundary edges add constraint planes."""

    def summed(normals: Floats, corners: Ints) -> Floats:
        weight = np.sqrt(np.linalg.norm(normals, axis=1, keepdims=True)) + 1e-30
        planes = np.column_stack([normals, -(normals * vertices[corners[:, 0]]).sum(1)]) / weight
        products = (planes[:, :, None] * planes[:, None]).reshape(-1, 16)
        return _incidence(corners, len(vertices)) @ products

    normals = area_normals(vertices, mesh.triangles)
    face, corner = np.nonzero(np.bincount(mesh.triangle_edges.ravel())[mesh.triangle_edges] == 1)
    border = mesh.edges[mesh.triangle_edges[face, corner]]
    run = vertices[border[:, 1]] - vertices[border[:, 0]]
    boundary_normals = np.cross(
        run, normals[face] / (np.linalg.norm(normals[face], axis=1)[:, None] + 1e-30)
    )
    boundary_normals *= np.linalg.norm(run, axis=1, keepdims=True)
    return summed(normals, mesh.triangles) + summed(boundary_normals, border)


@kernel
def _normal(v: Floats, a: int, b: int, c: int) -> tuple[float, float, float]:
    ux, uy, uz = v[b, 0] - v[a, 0], v[b, 1] - v[a, 1], v[b, 2] - v[a, 2]
    wx, wy, wz = v[c, 0] - v[a, 0], v[c, 1] - v[a, 1], v[c, 2] - v[a, 2]
    return uy * wz - uz * wy, uz * wx - ux * wz, ux * wy - uy * wx


@kernel
def _collapse(
    vertices: Floats,
    triangles: Ints,
    starts: Ints,
    fans: Ints,
    collapses: Ints,
    max_collapses: int,
    into: Ints,
) -> None:
    """Apply up to `max_collapses` of (from, to), skipping any that adjoin or flip a face."""
    locked = np.zeros(len(vertices), np.bool_)
    for m in range(len(collapses)):
        source, target = collapses[m, 0], collapses[m, 1]
        allowed = max_collapses > 0 and not locked[source] and into[target] == target
        for k in range(starts[source], starts[source + 1] if allowed else 0):
            a, b, c = triangles[fans[k], 0], triangles[fans[k], 1], triangles[fans[k], 2]
            b, c = (b, c) if a == source else (c, a) if b == source else (a, b)
            if b != target and c != target:
                x, y, z = _normal(vertices, source, b, c)
                p, q, r = _normal(vertices, target, b, c)
                allowed &= x * p + y * q + z * r >= 0
        if allowed:
            into[source] = target
            max_collapses -= 1
            for k in range(starts[source], starts[source + 1]):
                for corner in range(3):
                    locked[triangles[fans[k], corner]] = True


def _cluster(vertices: Floats, triangles: Ints, cells: int) -> Ints:
    """Vertex clustering: (V,) the representative of each connected patch within a grid cell.

    It is the vertex nearest the patch's centroid, on the mesh's boundary if the patch touches it.
    This is far cheaper than collapsing edges, and as good at this scale.
    """
    count, area = len(vertices), np.linalg.norm(area_normals(vertices, triangles), axis=1).sum()
    ijk = ((vertices - vertices.min(0)) / np.sqrt(area / cells + 1e-30)).astype(np.int64)
    cell_keys = (ijk[:, 0] << 42) + (ijk[:, 1] << 21) + ijk[:, 2]
    a, b, c = (np.roll(triangles, -offset, axis=1).ravel() for offset in range(3))
    inside = cell_keys[a] == cell_keys[b]
    graph = sparse.coo_array((np.ones(inside.sum()), (a[inside], b[inside])), (count, count))
    patches = connected_components(graph, directed=False)[1]
    position_sums = np.column_stack([np.bincount(patches, x) for x in vertices.T])
    distances = ((vertices - (position_sums / np.bincount(patches)[:, None])[patches]) ** 2).sum(1)
    # Round an inner vertex, each neighbour comes once as the next corner and once as the last.
    distances += area * (np.bincount(a, b.astype(float) - c, count) == 0)
    order = np.lexsort((distances, patches))
    return order[np.diff(patches[order], prepend=-1) > 0][patches]


def decimate(vertices: Floats, triangles: Ints, skinning: Floats, budget: int) -> tuple[Ints, Ints]:
    """Triangles over about `budget` of the vertices, and the one (V,) that each was merged into.

    `skinning` (V, n) are features that differ, by up to about 1, where the bones' weights do.
    """
    if np.count_nonzero(np.bincount(triangles.ravel())) <= _OPTIONS.cluster_above * budget:
        return _decimate(vertices, triangles, skinning, budget)
    kept, patches = np.unique(
        _cluster(vertices, triangles, _OPTIONS.cluster_cells * budget), return_inverse=True
    )
    triangles, merged = _decimate(
        vertices[kept], clean_triangles(patches[triangles]), skinning[kept], budget
    )
    return kept[triangles], kept[merged[patches]]


def _decimate(
    vertices: Floats, triangles: Ints, skinning: Floats, budget: int
) -> tuple[Ints, Ints]:
    merged = np.arange(len(vertices), dtype=np.int32)
    vertices = vertices - vertices.mean(0)
    homogeneous = np.column_stack([vertices, np.ones(len(vertices))])
    products = (homogeneous[:, :, None] * homogeneous[:, None]).reshape(-1, 16)
    quadrics = _quadrics(vertices, Topology.of(triangles))
    while (excess := np.count_nonzero(np.bincount(triangles.ravel())) - budget) > 0.02 * budget:
        mesh = Topology.of(triangles)
        a, b = mesh.edges.T
        shared = quadrics[a] + quadrics[b]
        onto_a, onto_b = (np.einsum("ei,ei->e", shared, products[end]) for end in (a, b))
        difference = ((skinning[a] - skinning[b]) ** 2).sum(1)
        length4 = ((vertices[a] - vertices[b]) ** 2).sum(1) ** 2
        costs = np.minimum(onto_a, onto_b) + length4 * (
            _OPTIONS.edge_length_weight + _OPTIONS.skinning_weight * difference
        )
        cheapest = np.argsort(costs, kind="stable")[: len(costs) // 3]
        collapses = np.where((onto_b < onto_a)[:, None], mesh.edges, mesh.edges[:, ::-1])[cheapest]
        fans = _incidence(mesh.triangles, len(vertices))
        into = np.arange(len(vertices), dtype=np.int32)
        triangles = np.array(triangles, np.int32, order="C")
        starts, faces = fans.indptr.astype(np.int32), fans.indices.astype(np.int32)
        _collapse(vertices, triangles, starts, faces, collapses.astype(np.int32), int(excess), into)
        removed = np.flatnonzero(into != np.arange(len(into)))
        if len(removed) < 0.002 * budget:
            break
        np.add.at(quadrics, into[removed], quadrics[removed])
        merged, triangles = into[merged], clean_triangles(into[triangles])
    return triangles, merged
