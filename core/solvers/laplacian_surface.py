"""Surface refinement: smooth offsets of the proxy's rest shape that satisfy the terms.

With L the cotangent Laplacian and M the vertices' areas, the offsets u from the carried shape cost
‖M^-½·(L + κ²M)·(u/σ)‖² / 4πκ². This is the usual Laplacian energy, scaled so that it says something
physical: each vertex strays by about its own σ, and does so together with those within √8/κ.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton, Skin
from ..jit import gil_kernel, kernel
from ..terms.support.constraints import Term
from ..thread_pool import parallel_map

_TOGETHER = 0.25  # metres
_TOUCHING = 0.025  # metres between pieces of a mesh that move as one
_SMOOTHING = 0.05  # metres
_GRADIENT_STEPS = 12


def cotangent_weights(vertices: Floats, triangles: Ints) -> sparse.csr_array:
    """(P, P), symmetric: half the cotangents opposite each edge, kept positive on slivers."""
    after, before = np.roll(triangles, -1, axis=1), np.roll(triangles, 1, axis=1)
    u, v = vertices[after] - vertices[triangles], vertices[before] - vertices[triangles]
    cotangents = (u * v).sum(-1) / (np.linalg.norm(np.cross(u, v), axis=-1) + 1e-30)
    halves = np.clip(cotangents, 0.05, 3).ravel() / 2
    weights = sparse.csr_array((halves, (after.ravel(), before.ravel())), (len(vertices),) * 2)
    return weights + weights.T


def _seams(
    vertices: Floats, limbs: Ints, weights: sparse.csr_array, reach: float
) -> sparse.csr_array:
    """Links between pieces that touch on one limb, so that a cuff follows its sleeve."""
    pieces = connected_components(weights, directed=False)[1]
    near = cKDTree(vertices).query(vertices, k=min(8, len(vertices)), distance_upper_bound=reach)[1]
    a, b = np.nonzero(near < len(vertices))
    b = near[a, b]
    apart = (pieces[a] != pieces[b]) & (limbs[a] == limbs[b])
    links = sparse.csr_array((np.full(apart.sum(), 0.1), (a[apart], b[apart])), weights.shape)
    return links + links.T


@kernel
def _apply(
    prior: tuple[Ints, Ints, Floats], corners: Ints, slopes: Floats, x: Floats, out: Floats
) -> None:
    """out = (prior ⊗ I₃ + SᵀS)·x, where row n of S holds slopes[n, k] at vertex corners[n, k]."""
    starts, columns, values = prior
    for v in range(len(x)):
        a = b = c = 0.0
        for k in range(starts[v], starts[v + 1]):
            other = columns[k]
            a, b, c = (
                a + values[k] * x[other, 0],
                b + values[k] * x[other, 1],
                c + values[k] * x[other, 2],
            )
        out[v, 0], out[v, 1], out[v, 2] = a, b, c
    for n in range(len(corners)):
        total = 0.0
        for k in range(3):
            for d in range(3):
                total += slopes[n, k, d] * x[np.uint32(corners[n, k]), d]
        for k in range(3):
            for d in range(3):
                out[np.uint32(corners[n, k]), d] += slopes[n, k, d] * total


@gil_kernel
def _linearise(
    rows: tuple[Ints, Floats, Floats, Floats, Floats],
    points: Floats,
    maps: Floats,
    x: Floats,
    slacks: Floats,
) -> tuple[Ints, Floats, Floats]:
    """Weighted rows S·x = t about the present x: corners (N, 3), slopes (N, 3, 3), targets (N,)."""
    ends, shares, planes, weights, tolerances = rows
    corners, slopes = np.zeros((len(ends), 3), np.int32), np.zeros((len(ends), 3, 3))
    targets = np.zeros(len(ends))
    for n in range(len(ends)):
        residual = planes[n, 3]
        for k in range(ends.shape[1]):
            for r in range(3):
                residual += planes[n, r] * shares[n, k] * points[ends[n, k], r]
        root = weights[n] ** 0.5 / (
            1 + residual**2 / (tolerances[n] ** 2 + slacks[ends[n, 0]] ** 2)
        )
        targets[n] = -root * residual
        for k in range(ends.shape[1]):
            v = corners[n, k] = ends[n, k]
            for d in range(3):
                for r in range(3):
                    slopes[n, k, d] += root * shares[n, k] * planes[n, r] * maps[v, r, d]
                targets[n] += slopes[n, k, d] * x[v, d]
    return corners, slopes, targets


@kernel
def _solve(
    prior: tuple[Ints, Ints, Floats],
    diagonal: Floats,
    rows: tuple[Floats, ...],
    start: Floats,
    steps: int,
) -> Floats:
    """Conjugate gradients on the normal equations, preconditioned by their diagonal."""
    corners, slopes, targets = rows
    x, product, direction = start.copy(), np.empty_like(start), np.zeros_like(start)
    _apply(prior, corners, slopes, x, product)
    residual, stiffness = np.empty_like(start), np.empty_like(start)
    for v, d in np.ndindex(x.shape):
        residual[v, d], stiffness[v, d] = -product[v, d], diagonal[v]
    for n, k, d in np.ndindex(slopes.shape):
        residual[corners[n, k], d] += slopes[n, k, d] * targets[n]
        stiffness[corners[n, k], d] += slopes[n, k, d] ** 2
    xs, rs, ds, ps, ks = (
        x.ravel(),
        residual.ravel(),
        direction.ravel(),
        product.ravel(),
        stiffness.ravel(),
    )
    before = np.inf
    for _ in range(steps):
        progress = curvature = 0.0
        for i in range(len(xs)):
            progress += rs[i] ** 2 / ks[i]
        if progress < 1e-20:
            break
        for i in range(len(xs)):
            ds[i] = rs[i] / ks[i] + progress / before * ds[i]
        _apply(prior, corners, slopes, direction, product)
        for i in range(len(xs)):
            curvature += ds[i] * ps[i]
        for i in range(len(xs)):
            xs[i] += progress / curvature * ds[i]
            rs[i] -= progress / curvature * ps[i]
        before = progress
    return x


class SurfaceSolver:
    def __init__(self, body_model: BodyModel) -> None:
        self.body_model, proxy = body_model, body_model.proxy
        rest = proxy.skin.rest * body_model.metres / body_model.unit
        weights = cotangent_weights(rest, proxy.topology.triangles)
        weights = sparse.csr_array(weights + _seams(rest, body_model.limbs, weights, _TOUCHING))
        areas = proxy.areas * (body_model.metres / body_model.unit) ** 2
        areas = np.maximum(areas, 0.5 * areas.mean())  # dense detail would make the system stiff
        kappa2 = 8 / _TOGETHER**2
        operator = sparse.diags_array(weights.sum(1) + kappa2 * areas) - weights
        prior = sparse.csr_array(
            operator @ sparse.diags_array(1 / (4 * np.pi * kappa2 * areas)) @ operator
        )
        self._prior = (prior.indptr.astype(np.uint32), prior.indices.astype(np.uint32), prior.data)
        self._diagonal = prior.diagonal()
        self._areas = areas[:, None]
        laplacian = sparse.diags_array(weights.sum(1)) - weights
        self._diffusion = splu(
            sparse.csc_array(sparse.diags_array(areas) + _SMOOTHING**2 * laplacian)
        )

    def smooth(self, values: Floats) -> Floats:
        """Values by vertex (P, n), diffused over a few centimetres of the surface."""
        return self._diffusion.solve(self._areas * values)

    def refine(
        self,
        posed: PosedSkeleton,
        carried: Skin,
        start: Floats,
        spreads: Floats,
        terms: Sequence[Term],
        slacks: Sequence[Floats],
    ) -> Floats:
        """Offsets (P, 3) to add to `carried`, searched from `start`; `spreads` (P,) is σ in metres.

        Correspondences are found again for each of `slacks`: (P,) metres that a vertex may be off.
        """
        scales = (spreads * self.body_model.proxy.capturable / self.body_model.metres)[:, None]
        maps = np.ascontiguousarray(posed.linear_maps(carried) * scales[:, None])
        x = start / np.where(scales > 0, scales, np.inf)
        for robust_scale in slacks:
            skin = carried.shifted(x * scales)
            points = posed.points(skin)

            def linearise(
                term: Term,
                skin: Skin = skin,
                points: Floats = points,
                robust_scale: Floats = robust_scale,
                x: Floats = x,
            ) -> tuple[Ints, Floats, Floats] | None:
                rows = term.constraints(posed, skin, float(robust_scale.max()))
                return _linearise(rows.arrays, points, maps, x, robust_scale) if rows else None

            if parts := [part for part in parallel_map(linearise, terms) if part]:
                rows = tuple(map(np.concatenate, zip(*parts, strict=True)))
                x = _solve(self._prior, self._diagonal, rows, x, _GRADIENT_STEPS)
        return x * scales
