"""The normal equations of small changes to cameras, with the triangulated points eliminated."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Floats
from ...evidence.people.triangulation import Rays
from ...geometry import rotations


def ray_system(
    rays: Rays, weights: Floats, views: Sequence[int], velocities: Floats | None = None
) -> tuple[Floats, Floats]:
    """The Hessian (K·V, K·V) and gradient (K·V,) of ½·Σ w·(distance from point to ray)².

    Each of these views has K = 3 unknowns: its rotation vector in the world. With the points'
    `velocities` (L, 3) in m/s it has a fourth: the seconds τ for which it sees a point at X + τ·v.
    """
    chosen = list(views)
    projectors = np.eye(3) - rays.directions[..., None] * rays.directions[..., None, :]
    projectors *= weights[..., None, None]
    offsets = rays.nearest(weights) - rays.origins[chosen, None]
    depths = (offsets * rays.directions[chosen]).sum(axis=-1, keepdims=True)
    jacobians = rotations.cross_matrix(depths * rays.directions[chosen])
    if velocities is not None:
        by_time = np.broadcast_to(velocities, offsets.shape)[..., None]
        jacobians = np.concatenate([jacobians, by_time], axis=-1)
    weighted = projectors[chosen] @ jacobians
    coupling = weighted.transpose(1, 2, 0, 3).reshape(weights.shape[1], 3, -1)
    # Schur complement: a point follows its rays, which weakens their hold on the cameras.
    eliminated = np.linalg.solve(projectors.sum(0) + 1e-9 * np.eye(3), coupling)
    hessian = block_diag(*np.einsum("vlia,vlib->vab", jacobians, weighted))
    hessian -= np.einsum("lia,lib->ab", coupling, eliminated)
    return hessian, np.einsum("vlia,vli->va", weighted, offsets).ravel()
