"""The common form of all terms: point-to-plane constraints on the skinned body.

A term supplies the correspondences; the solver computes the Jacobian and applies the robust loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...arrays import Floats, Ints
from ...body.kinematics import PosedSkeleton, Skin
from ...jit import gil_kernel


@dataclass(frozen=True, eq=False)
class Constraints:
    """Energy Σ weightᵢ·ρ(rᵢ), with rᵢ = planeᵢ · (Σₖ sharesᵢₖ·X[cornersᵢₖ], 1) in metres.

    ρ(r) = r² / (1 + r²/c²) is the Geman-McClure loss, and its scale c is the tolerance.
    """

    skin: Skin  # whose posed points are X
    corners: Ints  # (N, K) int32 indices into X
    shares: Floats  # (N, K) barycentric weights
    planes: Floats  # (N, 4) normal and offset
    weights: Floats  # (N,) 1 / metres²
    tolerances: Floats  # (N,) metres

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def arrays(self) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """The array fields, contiguous and with the dtypes that the kernels are compiled for."""
        contiguous = np.ascontiguousarray
        return (
            contiguous(self.corners, np.int32),
            contiguous(self.shares, float),
            contiguous(self.planes, float),
            contiguous(self.weights, float),
            contiguous(self.tolerances, float),
        )

    def residuals(self, points: Floats) -> Floats:
        """The residuals (N,) in metres, with the skin's points at `points` (M, 3)."""
        positions = np.einsum("nk,nkd->nd", self.shares, points[self.corners])
        return np.einsum("nd,nd->n", positions, self.planes[:, :3]) + self.planes[:, 3]

    def energy(self, points: Floats) -> float:
        """Σ weightᵢ·ρ(rᵢ), with the skin's points at `points` (M, 3)."""
        squares = self.residuals(points) ** 2
        return float(self.weights @ (squares / (1 + squares / self.tolerances**2)))

    @classmethod
    def joined(cls, parts: Sequence["Constraints"]) -> "Constraints":
        """Concatenates constraints on the same skin."""
        columns = zip(*(part.arrays for part in parts), strict=True)
        return cls(parts[0].skin, *map(np.concatenate, columns))

    @classmethod
    def on_rays(
        cls,
        skin: Skin,
        points: Ints,
        origins: Floats,
        directions: Floats,
        weights: Floats,
        tolerances: Floats,
    ) -> "Constraints":
        """Each of the skin's `points` (N,) should lie on a ray: origins and unit directions (N, 3).

        For the Plücker line (D, M), ‖X × D − M‖² is the sum of the squared distances from two
        perpendicular planes through it; so each ray makes two rows.
        """
        starts = np.array(np.broadcast_to(origins, directions.shape), float, order="C")
        planes = planes_through_rays(starts, np.ascontiguousarray(directions, float))
        corners = np.repeat(points, 2)[:, None]
        return cls(
            skin,
            corners,
            np.ones(corners.shape),
            planes,
            np.repeat(weights, 2),
            np.repeat(tolerances, 2),
        )


@gil_kernel
def planes_through_rays(origins: Floats, directions: Floats) -> Floats:
    """(2N, 4): two perpendicular planes through each ray."""
    planes = np.empty((2 * len(directions), 4))
    for n in range(len(directions)):
        x, y, z = directions[n, 0], directions[n, 1], directions[n, 2]
        sign = 1.0 if z >= 0 else -1.0
        a = -1 / (sign + z)
        normals = (
            (1 + sign * x * x * a, sign * x * y * a, -sign * x),
            (x * y * a, sign + y * y * a, -y),
        )
        for k, (p, q, r) in enumerate(normals):
            planes[2 * n + k, 0], planes[2 * n + k, 1], planes[2 * n + k, 2] = p, q, r
            planes[2 * n + k, 3] = -(p * origins[n, 0] + q * origins[n, 1] + r * origins[n, 2])
    return planes


class Term(Protocol):
    """An energy term, which may find new correspondences for each pose."""

    def constraints(
        self, posed: PosedSkeleton, skin: Skin, robust_scale: float
    ) -> Constraints | None:
        """The constraints at this pose, with the proxy's surface as `skin`.

        `robust_scale` is the error, in metres, that the solver still expects the pose to have.
        """


@dataclass(frozen=True, eq=False)
class FixedTerm:
    """A term whose correspondences do not depend on the pose."""

    rows: Constraints

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        return self.rows
