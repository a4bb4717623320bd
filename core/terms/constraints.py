"""The one form that every term takes: points on the body that should lie on planes.

A term says where; the solver owns the chain rule and the robust loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Floats, Ints
from ..model.kinematics import Posed, Skin


@dataclass(frozen=True, eq=False)
class Constraints:
    """Energy Σ weightᵢ·ρ(rᵢ), with rᵢ = planeᵢ · (Σₖ sharesᵢₖ·X[cornersᵢₖ], 1) in metres.

    ρ(r) = r² / (1 + r²/c²) is Geman and McClure's loss, and c the tolerance.
    """

    skin: Skin  # whose posed points are X
    corners: Ints  # (N, K) int32
    shares: Floats  # (N, K)
    planes: Floats  # (N, 4)
    weights: Floats  # (N,) 1 / metres²
    tolerances: Floats  # (N,) metres

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def arrays(self) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """Typed and laid out as the kernels are compiled for."""
        plain = np.ascontiguousarray
        return (
            plain(self.corners, np.int32),
            plain(self.shares, float),
            plain(self.planes, float),
            plain(self.weights, float),
            plain(self.tolerances, float),
        )

    def residuals(self, points: Floats) -> Floats:
        """(N,) with the skin's points at `points` (M, 3)."""
        places = np.einsum("nk,nkd->nd", self.shares, points[self.corners])
        return np.einsum("nd,nd->n", places, self.planes[:, :3]) + self.planes[:, 3]

    def energy(self, points: Floats) -> float:
        squares = self.residuals(points) ** 2
        return float(self.weights @ (squares / (1 + squares / self.tolerances**2)))

    @classmethod
    def joined(cls, parts: Sequence["Constraints"]) -> "Constraints":
        """Several on the same skin as one."""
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
        first = np.cross(directions, np.eye(3)[np.abs(directions).argmin(1)])
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        normals = np.stack([first, np.cross(directions, first)], axis=1)
        offsets = -(normals * np.reshape(origins, (-1, 1, 3))).sum(-1, keepdims=True)
        planes = np.concatenate([normals, offsets], axis=-1).reshape(-1, 4)
        corners = np.repeat(points, 2)[:, None]
        return cls(
            skin,
            corners,
            np.ones(corners.shape),
            planes,
            np.repeat(weights, 2),
            np.repeat(tolerances, 2),
        )


class Term(Protocol):
    def constraints(self, posed: Posed, skin: Skin, slack: float) -> Constraints | None:
        """What the evidence asks of the body in this pose, with the proxy's surface as `skin`.

        `slack` is how far off, in metres, the solver still expects the body to be.
        """


@dataclass(frozen=True, eq=False)
class Fixed:
    """A term whose correspondences do not depend on the pose."""

    rows: Constraints

    def constraints(self, posed: Posed, skin: Skin, slack: float) -> Constraints:
        return self.rows
