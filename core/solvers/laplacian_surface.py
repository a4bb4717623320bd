"""Surface refinement: smooth offsets of the proxy's rest shape that satisfy the terms.

With L the cotangent Laplacian and M the vertices' areas, the offsets u from the carried shape cost
‖M^-½·(L + κ²M)·(u/σ)‖² / 4πκ². This is the usual Laplacian energy, scaled so that it says something
physical: each vertex deviates by about its own σ, correlated with those within √8/κ.
"""

from collections.abc import Sequence
from functools import partial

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

_CORRELATION_LENGTH = 0.25  # √8/κ, in metres
_SEAM_DISTANCE = 0.025  # metres between pieces of a mesh that move as one
_SMOOTHING_LENGTH = 0.05  # metres over which `SurfaceSolver.smooth` diffuses
_CG_ITERATIONS = 12  # iterations of conjugate gradients for each linearisation
_MAX_CG_FACTOR = 4  # times as many, for several frames at once


def cotangent_weights(vertices: Floats, triangles: Ints) -> sparse.csr_array:
    """(P, P), symmetric: half the cotangents opposite each edge, kept positive on slivers."""
    after, previous_rho = np.roll(triangles, -1, axis=1), np.roll(triangles, 1, axis=1)
    u, v = vertices[after] - vertices[triangles], vertices[previous_rho] - vertices[triangles]
    cotangents = (u * v).sum(-1) / (np.linalg.norm(np.cross(u, v), axis=-1) + 1e-30)
    halves = np.clip(cotangents, 0.05, 3).ravel() / 2
    weights = sparse.csr_array(
        (halves, (after.ravel(), previous_rho.ravel())), (len(vertices),) * 2
    )
    return weights + weights.T


def _seams(
    vertices: Floats, limbs: Ints, weights: sparse.csr_array, max_distance: float
) -> sparse.csr_array:
    """Links between pieces that touch on one limb, so that a cuff follows its sleeve."""
    pieces = connected_components(weights, directed=False)[1]
    near = cKDTree(vertices).query(
        vertices, k=min(8, len(vertices)), distance_upper_bound=max_distance
    )[1]
    a, b = np.nonzero(near < len(vertices))
    b = near[a, b]
    apart = (pieces[a] != pieces[b]) & (limbs[a] == limbs[b])
    links = sparse.csr_array((np.full(apart.sum(), 0.1), (a[apart], b[apart])), weights.shape)
    return links + links.T


@kernel
def _multiply(
    prior: tuple[Ints, Ints, Floats], corners: Ints, jacobian: Floats, x: Floats, out: Floats
) -> None:
    """out = (prior ⊗ I₃ + JᵀJ)·x, where row n of J holds jacobian[n, k] at vertex corners[n, k]."""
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
                total += jacobian[n, k, d] * x[np.uint32(corners[n, k]), d]
        for k in range(3):
            for d in range(3):
                out[np.uint32(corners[n, k]), d] += jacobian[n, k, d] * total


@gil_kernel
def _linearise(
    rows: tuple[Ints, Floats, Floats, Floats, Floats],
    points: Floats,
    maps: Floats,
    x: Floats,
    robust_scales: Floats,
) -> tuple[Ints, Floats, Floats]:
    """IRLS-weighted rows J·x = t about x: corners (N, 3), Jacobian (N, 3, 3) and targets (N,)."""
    ends, shares, planes, weights, tolerances = rows
    corners, jacobian = np.zeros((len(ends), 3), np.int32), np.zeros((len(ends), 3, 3))
    targets = np.zeros(len(ends))
    for n in range(len(ends)):
        residual = planes[n, 3]
        for k in range(ends.shape[1]):
            for r in range(3):
                residual += planes[n, r] * shares[n, k] * points[ends[n, k], r]
        sqrt_weight = weights[n] ** 0.5 / (
            1 + residual**2 / (tolerances[n] ** 2 + robust_scales[ends[n, 0]] ** 2)
        )
        targets[n] = -sqrt_weight * residual
        for k in range(ends.shape[1]):
            v = corners[n, k] = ends[n, k]
            for d in range(3):
                for r in range(3):
                    jacobian[n, k, d] += sqrt_weight * shares[n, k] * planes[n, r] * maps[v, r, d]
                targets[n] += jacobian[n, k, d] * x[v, d]
    return corners, jacobian, targets


@kernel
def _conjugate_gradients(
    prior: tuple[Ints, Ints, Floats],
    diagonal: Floats,
    rows: tuple[Floats, ...],
    start: Floats,
    steps: int,
) -> Floats:
    """Conjugate gradients on the normal equations, preconditioned by their diagonal."""
    corners, jacobian, targets = rows
    x, product, direction = start.copy(), np.empty_like(start), np.zeros_like(start)
    _multiply(prior, corners, jacobian, x, product)
    residual, preconditioner = np.empty_like(start), np.empty_like(start)
    for v, d in np.ndindex(x.shape):
        residual[v, d], preconditioner[v, d] = -product[v, d], diagonal[v]
    for n, k, d in np.ndindex(jacobian.shape):
        residual[corners[n, k], d] += jacobian[n, k, d] * targets[n]
        preconditioner[corners[n, k], d] += jacobian[n, k, d] ** 2
    xs, rs, ds, ps, ks = (
        x.ravel(),
        residual.ravel(),
        direction.ravel(),
        product.ravel(),
        preconditioner.ravel(),
    )
    previous_rho = np.inf
    for _ in range(steps):
        rho = curvature = 0.0
        for i in range(len(xs)):
            rho += rs[i] ** 2 / ks[i]
        if rho < 1e-20:
            break
        for i in range(len(xs)):
            ds[i] = rs[i] / ks[i] + rho / previous_rho * ds[i]
        _multiply(prior, corners, jacobian, direction, product)
        for i in range(len(xs)):
            curvature += ds[i] * ps[i]
        for i in range(len(xs)):
            xs[i] += rho / curvature * ds[i]
            rs[i] -= rho / curvature * ps[i]
        previous_rho = rho
    return x


class SurfaceSolver:
    """Solves for one body model's surface offsets. The Laplacian prior is built once."""

    def __init__(self, body_model: BodyModel) -> None:
        self.body_model, proxy = body_model, body_model.proxy
        rest = proxy.skin.rest * body_model.metres / body_model.unit
        weights = cotangent_weights(rest, proxy.topology.triangles)
        weights = sparse.csr_array(
            weights + _seams(rest, body_model.limbs, weights, _SEAM_DISTANCE)
        )
        areas = proxy.areas * (body_model.metres / body_model.unit) ** 2
        areas = np.maximum(areas, 0.5 * areas.mean())  # dense detail would make the system stiff
        kappa2 = 8 / _CORRELATION_LENGTH**2
        operator = sparse.diags_array(weights.sum(1) + kappa2 * areas) - weights
        prior = sparse.csr_array(
            operator @ sparse.diags_array(1 / (4 * np.pi * kappa2 * areas)) @ operator
        )
        self._prior = (prior.indptr.astype(np.uint32), prior.indices.astype(np.uint32), prior.data)
        self._diagonal = prior.diagonal()
        self._areas = areas[:, None]
        laplacian = sparse.diags_array(weights.sum(1)) - weights
        diffusion = sparse.csc_array(sparse.diags_array(areas) + _SMOOTHING_LENGTH**2 * laplacian)
        # It is symmetric and positive definite, so it needs no pivoting.
        self._diffusion = splu(diffusion, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def smooth(self, values: Floats) -> Floats:
        """Values by vertex (P, n), diffused over a few centimetres of the surface."""
        return self._diffusion.solve(self._areas * values)

    def refine(
        self,
        frames: Sequence[tuple[PosedSkeleton, Sequence[Term]]],
        carried: Skin,
        start: Floats,
        sigmas: Floats,
        robust_scales: Sequence[Floats],
        weight: float = 1.0,
    ) -> Floats:
        """Offsets (P, 3) to add to `carried`, searched from `start`; `sigmas` (P,) is σ in metres.

        They are the same in all the `frames`, each a pose and its terms, which have this `weight`.
        Correspondences are found again for each of `robust_scales`, which are (P,) metres.
        """
        scales = (sigmas * self.body_model.proxy.capturable / self.body_model.metres)[:, None]
        x = start / np.where(scales > 0, scales, np.inf)
        for robust_scale in robust_scales:
            skin, parts = carried.shifted(x * scales), list[tuple[Ints, Floats, Floats]]()
            for posed, terms in frames:
                maps = np.ascontiguousarray(posed.linear_maps(carried) * scales[:, None])
                arguments = posed, skin, posed.points(skin), maps, x, robust_scale
                parts += filter(None, parallel_map(partial(_linearise_term, *arguments), terms))
            if parts:
                corners, jacobian, targets = map(np.concatenate, zip(*parts, strict=True))
                rows = corners, weight**0.5 * jacobian, weight**0.5 * targets
                steps = _CG_ITERATIONS * min(len(frames), _MAX_CG_FACTOR)
                x = _conjugate_gradients(self._prior, self._diagonal, rows, x, steps)
        return x * scales


def _linearise_term(
    posed: PosedSkeleton,
    skin: Skin,
    points: Floats,
    maps: Floats,
    x: Floats,
    robust_scale: Floats,
    term: Term,
) -> tuple[Ints, Floats, Floats] | None:
    rows = term.constraints(posed, skin, float(robust_scale.max()))
    return _linearise(rows.arrays, points, maps, x, robust_scale) if rows else None
