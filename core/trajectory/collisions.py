"""Limbs stay out of the trunk, of each other and of other actors. The body is a set of spheres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..jit import kernel
from .normal_equations import NormalEquations
from .point_rows import PointRows
from .posed_window import PosedWindow
from .term import TrajectoryTerm, WindowData


@dataclass(frozen=True)
class CollisionOptions:
    """Lengths are for an actor of 1.75 m."""

    give: float = 0.02  # metres by which flesh and clothes yield for nothing
    sigma: float = 0.02  # metres of further depth
    max_scale: float = 0.1  # metres of robust scale, above which limbs may pass through each other
    joint_radius: float = 0.2  # metres from a joint, within which its two limbs may fold together


_OPTIONS = CollisionOptions()


@kernel
def _overlaps(ours: Floats, theirs: Floats, reach: Floats) -> tuple[Ints, Floats]:
    """For each of our spheres that is within `reach` (G, H) of any of theirs, the deepest.

    Centres are (F, G, 3) and (F, H, 3). Returns (frame, ours, theirs) (N, 3), and the unit
    directions (N, 3) from theirs to ours.
    """
    most = ours.shape[0] * ours.shape[1]
    pairs, normals, count = np.empty((most, 3), np.int64), np.empty((most, 3)), 0
    for frame, i in np.ndindex(ours.shape[:2]):
        deepest = 0.0
        for j in range(theirs.shape[1]):
            x, y = ours[frame, i, 0] - theirs[frame, j, 0], ours[frame, i, 1] - theirs[frame, j, 1]
            z = ours[frame, i, 2] - theirs[frame, j, 2]
            if x * x + y * y + z * z < reach[i, j] ** 2:
                distance = (x * x + y * y + z * z) ** 0.5 + 1e-12
                if reach[i, j] - distance > deepest:
                    deepest = reach[i, j] - distance
                    pairs[count, 0], pairs[count, 1], pairs[count, 2] = frame, i, j
                    normals[count, 0], normals[count, 1] = x / distance, y / distance
                    normals[count, 2] = z / distance
        count += deepest > 0
    return pairs[:count], normals[:count]


class CollisionTerm(TrajectoryTerm):
    """Σ (depth beyond `give` / σ)² over the spheres. `others` are held as they are."""

    def __init__(self, data: WindowData, tracked: PosedWindow) -> None:
        super().__init__(data, tracked)
        self.others: Sequence[tuple[WindowData, PosedWindow]] = ()
        model, body = tracked.model, tracked.model.body_model
        centres, limbs = model.skin.rest[model.spheres] * body.metres, model.sphere_limbs
        at_rest = np.linalg.norm(centres[:, None] - centres, axis=2)
        # Spheres that share a joint, or that overlap at rest, are meant to.
        related = body.skeleton.ancestry[np.ix_(limbs, limbs)]
        joined = (related | related.T) & (at_rest < 2 * _OPTIONS.joint_radius * tracked.unit)
        owners = np.append(body.articulation.groups[0], -1)[body.skeleton.parents[limbs]]
        adjacent = (
            (limbs[:, None] == limbs) | (owners[:, None] == limbs) | (limbs[:, None] == owners)
        )
        reach = np.minimum(self._reach(tracked, tracked), at_rest - _OPTIONS.give * tracked.unit)
        trunk = body.skeleton.ancestry[limbs][:, limbs].mean(1) > 0.3
        exempt = (
            adjacent
            | (joined & (at_rest < _OPTIONS.joint_radius * tracked.unit))
            | np.outer(trunk, trunk)
        )
        self._own_reach = np.where(exempt, 0, np.maximum(reach, 0))

    def add(self, window: PosedWindow, equations: NormalEquations, robust_scale: float) -> None:
        if robust_scale > _OPTIONS.max_scale * window.unit:
            return
        spheres = window.model.spheres
        ours = window.points.take(spheres, 1)
        weight = self.data.frame_weight / (_OPTIONS.sigma * window.unit) ** 2
        pairs, normals = _overlaps(ours, ours, self._own_reach)
        planes = np.column_stack([normals, -self._own_reach[pairs[:, 1], pairs[:, 2]]])
        rows = PointRows.of(pairs[:, 0], spheres[pairs[:, 1:]], planes, (1.0, -1.0))
        window.add(equations, rows, np.full(len(rows), weight / 2))  # both spheres find a pair
        for data, other in self.others:
            theirs, reach = other.points.take(other.model.spheres, 1), self._reach(window, other)
            pairs, normals = _overlaps(ours, theirs, reach)
            frames, own, touched = pairs.T
            offsets = -(normals * theirs[frames, touched]).sum(1) - reach[own, touched]
            rows = PointRows.of(frames, spheres[own], np.column_stack([normals, offsets]))
            present = ~np.isin(frames, [*self.data.absent, *data.absent])
            window.add(equations, rows, weight * present)

    @staticmethod
    def _reach(window: PosedWindow, other: PosedWindow) -> Floats:
        radii = window.model.sphere_radii[:, None] + other.model.sphere_radii
        return np.maximum(radii - _OPTIONS.give * window.unit, 0)
