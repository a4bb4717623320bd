"""Sparse Gauss-Newton over rigid nodes. A patch is a node, and so is a free joint."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..arrays import Floats, Ints
from ..geometry import rotations
from ..jit import kernel


@dataclass(frozen=True, eq=False)
class Nodes:
    """K rigid transforms. Node k maps the offset `arm` from its centre to Rₖ·arm + centres[k]."""

    rotations: Floats  # (K, 3, 3)
    centres: Floats  # (K, 3)

    def transform(self, nodes: Ints, arms: Floats) -> Floats:
        """World positions (..., 3) of the offsets `arms` (..., 3) from these nodes (...)."""
        return np.einsum("...ij,...j->...i", self.rotations[nodes], arms) + self.centres[nodes]

    def advance(self, step: Floats) -> "Nodes":
        """A step (K, 6) is a world rotation vector about each centre, and a translation."""
        increments = rotations.to_matrix(rotations.from_vector(step[:, :3]))
        return Nodes(increments @ self.rotations, self.centres + step[:, 3:])


@dataclass(frozen=True, eq=False)
class Links:
    """Energy Σ weight·r², with r = plane · (Σₘ gainsₘ·carry(nodesₘ, armsₘ), 1)."""

    nodes: Ints  # (N, M)
    gains: Floats  # (N, M)
    arms: Floats  # (N, M, 3)
    planes: Floats  # (N, 4)
    weights: Floats  # (N,)

    @classmethod
    def vanishing(cls, nodes: Ints, gains: Floats, arms: Floats, weights: Floats) -> "Links":
        """Links that ask each sum to be the zero vector, which makes three rows of each."""
        nodes, gains, arms, weights = (np.repeat(a, 3, 0) for a in (nodes, gains, arms, weights))
        return cls(nodes, gains, arms, np.tile(np.eye(3, 4), (len(nodes) // 3, 1)), weights)

    def residuals(self, state: Nodes) -> Floats:
        """r (N,), unweighted."""
        sums = np.einsum("nm,nmd->nd", self.gains, state.transform(self.nodes, self.arms))
        return (sums * self.planes[:, :3]).sum(1) + self.planes[:, 3]


@kernel
def _accumulate(
    nodes: Ints,
    links: tuple[Floats, Floats, Floats, Floats],
    state: tuple[Floats, Floats],
    slots: Ints,
    band: Floats,
    gradient: Floats,
) -> None:
    """Add JᵀWJ, its entry (i, j) at band[j, i − j] for i ≥ j, and JᵀWr."""
    (gains, arms, planes, weights), (node_rotations, centres) = links, state
    jacobian, arm = np.empty((nodes.shape[1], 6)), np.empty(3)
    for n in range(len(nodes)):
        residual = planes[n, 3]
        for m in range(nodes.shape[1]):
            k = nodes[n, m]
            for r in range(3):
                arm[r] = 0.0
                for c in range(3):
                    arm[r] += gains[n, m] * node_rotations[k, r, c] * arms[n, m, c]
                residual += planes[n, r] * (arm[r] + gains[n, m] * centres[k, r])
            for r in range(3):
                a, b = (r + 1) % 3, (r + 2) % 3
                jacobian[m, r] = arm[a] * planes[n, b] - arm[b] * planes[n, a]
                jacobian[m, 3 + r] = gains[n, m] * planes[n, r]
        for m in range(nodes.shape[1]):
            for c in range(6):
                column, weighted = slots[nodes[n, m]] + c, weights[n] * jacobian[m, c]
                if weighted == 0:
                    continue
                gradient[column] += weighted * residual
                for other in range(nodes.shape[1]):
                    offset = slots[nodes[n, other]] - column
                    for r in range(max(0, -offset), 6):
                        band[column, offset + r] += weighted * jacobian[other, r]


class PatchSystem:
    """The normal equations, with the nodes in reverse Cuthill-McKee order to make them banded."""

    def __init__(self, count: int, pairs: Ints) -> None:
        """`pairs` (E, 2) are all the nodes that may share a link."""
        graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
        self._slots = 6 * np.argsort(reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True))
        self._width = int(np.abs(np.diff(self._slots[pairs])).max(initial=0)) + 6

    def step(self, state: Nodes, parts: list[Links], damping: Floats) -> Floats:
        """The Gauss-Newton step (K, 6), with `damping` (6,) added to each node's diagonal."""
        band = np.zeros((6 * len(self._slots), self._width))
        band[:, 0], gradient = np.tile(damping, len(self._slots)), np.zeros(len(band))
        for links in parts:
            floats = (links.gains, links.arms, links.planes, links.weights)
            gains, arms, planes, weights = (np.ascontiguousarray(a, float) for a in floats)
            _accumulate(
                np.ascontiguousarray(links.nodes, np.int64),
                (gains, arms, planes, weights),
                (state.rotations, state.centres),
                self._slots,
                band,
                gradient,
            )
        step = solveh_banded(band.T, -gradient, overwrite_ab=True, lower=True, check_finite=False)
        return step.reshape(-1, 6)[self._slots // 6]
