"""One actor's poses over a window of frames, with all that linearising the terms needs."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..body.skeleton import Pose
from .actor_model import ActorModel
from .normal_equations import NormalEquations
from .point_rows import SENSOR_SIZE, PointRows, accumulate_rows, evaluate_rows
from .sensors import Sensors


class PosedWindow:
    def __init__(
        self, model: ActorModel, poses: Sequence[Pose], sensors: Sensors, sensor_frames: Floats
    ) -> None:
        """`sensor_frames` is `Sensors.frames` of the window."""
        self.model, self.poses = model, poses
        self.sensors, self.sensor_frames = sensors, sensor_frames
        self.unit, self.articulation = model.body_model.unit, model.body_model.articulation
        count, bones = len(poses), len(model.heads)
        self.points = np.empty((count, len(model.skin.rest), 3), np.float32)  # in the world
        self.deforms, self.bone_rotations = (
            np.empty((count, bones, 3, 4)),
            np.empty((count, bones, 4)),
        )
        self.twists = np.empty((count, 3, 4, len(self.articulation)), np.float32)
        for row, pose in enumerate(poses):
            posed = model.kinematics.posed(pose)
            self.points[row], self.twists[row] = (
                posed.points(model.skin),
                self.articulation.twists(posed),
            )
            self.deforms[row], self.bone_rotations[row] = posed.deforms, posed.quats

    def __len__(self) -> int:
        return len(self.poses)

    def residuals(self, rows: PointRows) -> Floats:
        """(N,) metres."""
        return self._evaluate(rows)[0]

    def add(
        self, equations: NormalEquations, rows: PointRows, weights: Floats, shape_size: int = 0
    ) -> None:
        """Add Σ weights·r² to the equations, with the first `shape_size` of the actor's unknowns.

        The shared unknowns are the sensors', then the actor's; the equations may also have none.
        """
        kept = weights > 0
        rows, weights = (rows, weights) if kept.all() else (rows.take(kept), weights[kept])
        shared = bool(len(equations.corner))
        accumulate_rows(
            rows.arrays,
            np.array(rows.taps),
            (np.ascontiguousarray(weights, float), *self._evaluate(rows)),
            self.model.skin.arrays,
            (self.deforms, self.twists.reshape(len(self), 12, -1), self.articulation.groups[1]),
            (self._world_rotations, self.model.basis, self._bone_basis),
            (SENSOR_SIZE * shared, shape_size * shared, self.sensors.values.size),
            (equations.bands, equations.border, equations.corner),
        )

    def jacobians(self, points: Ints) -> Floats:
        """(F, N, 3, D) of world points (N,) that ride on one bone each, by a step of the pose."""
        bones, rest = self.model.skin.bones[points, 0], self.model.skin.rest[points]
        posed = np.ones((len(self), len(points), 4), np.float32)
        posed[..., :3] = (self.deforms[:, bones] @ np.insert(rest, 3, 1, 1)[..., None])[..., 0]
        jacobians = (posed[:, None] @ self.twists).swapaxes(1, 2)
        return jacobians * self.articulation.groups[1][bones, None]

    def _evaluate(self, rows: PointRows) -> tuple[Floats, Floats]:
        taps, values = np.array(rows.taps), self.sensors.values
        return evaluate_rows(rows.arrays, taps, self.points, self.sensor_frames, values)

    @cached_property
    def _world_rotations(self) -> Floats:
        """(F, J, 3, 3) R: from a direction at rest to the world."""
        return (self.model.kinematics.world[:3, :3] @ self.deforms[..., :3]).astype(np.float32)

    @cached_property
    def _bone_basis(self) -> Floats:
        """(F, J, 3, S) ∂(p − R·h)/∂shape, for each bone's head h at rest and p as posed."""
        model, parents = self.model, self.model.body_model.skeleton.parents
        heads, turned = model.basis[model.heads, :, : model.shape_size], self._world_rotations
        posed = turned[:, parents] @ (heads - heads[parents])
        for bone, parent in enumerate(parents):
            if parent < 0:
                posed[:, bone] = model.kinematics.world[:3, :3] @ heads[bone]
            else:
                posed[:, bone] += posed[:, parent]
        return posed - turned @ heads
