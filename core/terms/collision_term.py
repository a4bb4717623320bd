"""The collision term, which penalises interpenetration between actors."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..body.body_model import PosedBody
from ..body.kinematics import PosedSkeleton, Skin
from .support.constraints import Constraints, Term
from .support.cue import Cue


@dataclass(frozen=True)
class CollisionOptions:
    """Range and stiffness of contacts. Lengths are for an adult."""

    search_radius: float = 0.08  # metres within which a vertex gets a contact plane
    allowed_depth: float = 0.015  # metres of penetration at no cost: flesh and clothes yield
    depth_sigma: float = 0.02  # metres, of penetration beyond that
    tolerance: float = 0.04  # metres: the scale of the robust loss
    vertex_stride: int = 4  # only every n-th vertex is tested


_OPTIONS = CollisionOptions()


class Contact:
    """One-sided constraints: r = min(0, a vertex's signed distance from its plane)."""

    def __init__(self, vertices: Ints, planes: Floats, unit: float) -> None:
        self._vertices, self._planes, self._unit = vertices, planes, unit

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        points = posed.points(skin)[self._vertices]
        signed_distances = (points * self._planes[:, :3]).sum(1) + self._planes[:, 3]
        penetrating = np.flatnonzero(signed_distances < 0)
        ones = np.ones(len(penetrating))
        weights, tolerances = (
            ones / (_OPTIONS.depth_sigma * self._unit) ** 2,
            ones * _OPTIONS.tolerance * self._unit,
        )
        return Constraints(
            skin,
            self._vertices[penetrating, None],
            ones[:, None],
            self._planes[penetrating],
            weights,
            tolerances,
        )


def contact(points: Floats, other: PosedBody, unit: float) -> Contact | None:
    """Pairs a surface's `points` (P, 3) with the nearest tangent planes of another actor.

    None if no point is near that actor.
    """
    other_points, radius = other.points, _OPTIONS.search_radius * unit
    vertices = np.flatnonzero(
        ((points > other_points.min(0) - radius) & (points < other_points.max(0) + radius)).all(1)
    )[:: _OPTIONS.vertex_stride]
    if not len(vertices):
        return None
    distances, nearest = cKDTree(other_points, balanced_tree=False).query(
        points[vertices], distance_upper_bound=radius
    )
    vertices, nearest = vertices[distances < radius], nearest[distances < radius]
    if not len(vertices):
        return None
    normals = other.normals(nearest)
    return Contact(
        vertices,
        np.column_stack(
            [normals, _OPTIONS.allowed_depth * unit - (normals * other_points[nearest]).sum(1)]
        ),
        unit,
    )


class CollisionCue(Cue):
    """One `Contact` for each other actor nearby."""

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        if rough:  # a prediction may well pass through someone
            return []
        context = self.context
        others = [
            other for name, other in context.present_actors.items() if name != context.actor.name
        ]
        contacts = (
            contact(posed.points(context.skin), other, context.body_model.unit) for other in others
        )
        return [each for each in contacts if each]
