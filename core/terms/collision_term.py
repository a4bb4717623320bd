"""Bodies keep out of each other."""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..body.body_model import PosedBody
from ..body.kinematics import PosedSkeleton, Skin
from .support.constraints import Constraints, Term
from .support.cue import Cue

_NEAR = 0.08  # metres within which a contact is watched
_GIVE = 0.015  # metres that flesh and clothes yield for nothing
_FIRMNESS = 0.02  # metres of further depth that cost as much as one measurement's noise
_TOLERANCE = 0.04
_EVERY = 4  # vertices


class Contact:
    """Vertices that should stay on the outer side of planes; one costs nothing while it does."""

    def __init__(self, vertices: Ints, planes: Floats, unit: float) -> None:
        self._vertices, self._planes, self._unit = vertices, planes, unit

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        heights = (posed.points(skin)[self._vertices] * self._planes[:, :3]).sum(1) + self._planes[
            :, 3
        ]
        sunk = np.flatnonzero(heights < 0)
        ones = np.ones(len(sunk))
        weights, tolerances = ones / (_FIRMNESS * self._unit) ** 2, ones * _TOLERANCE * self._unit
        return Constraints(
            skin, self._vertices[sunk, None], ones[:, None], self._planes[sunk], weights, tolerances
        )


def contact(points: Floats, other: PosedBody, unit: float) -> Contact | None:
    """Between a surface's `points` (P, 3) and another actor: the tangent plane nearest each."""
    theirs, near = other.points, _NEAR * unit
    vertices = np.flatnonzero(
        ((points > theirs.min(0) - near) & (points < theirs.max(0) + near)).all(1)
    )[::_EVERY]
    if not len(vertices):
        return None
    distances, nearest = cKDTree(theirs, balanced_tree=False).query(
        points[vertices], distance_upper_bound=near
    )
    vertices, nearest = vertices[distances < near], nearest[distances < near]
    if not len(vertices):
        return None
    normals = other.normals(nearest)
    return Contact(
        vertices,
        np.column_stack([normals, _GIVE * unit - (normals * theirs[nearest]).sum(1)]),
        unit,
    )


class CollisionCue(Cue):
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
