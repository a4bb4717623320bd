"""The default body's shape together with its pose in several frames, by Gauss-Newton.

Frames meet only in the shape, so each frame's pose is eliminated by its Schur complement.
Alternating between shape and poses would crawl: a longer leg and a lower hip hide each other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..body import landmarks
from ..body.body import Body
from ..body.body_model import BodyModel
from ..body.default_body import PARAMETERS, default_body, relaxed_pose, shape_space
from ..body.humanoid import recognise
from ..body.kinematics import Kinematics, PosedSkeleton, Skin
from ..body.skeleton import Pose
from ..geometry import rotations
from ..terms.pose_prior import PosePrior
from ..terms.support.constraints import Constraints
from ..thread_pool import parallel_map
from .gauss_newton import linearise

_PROXY_VERTICES = 1500
_DAMPING = 4.0  # 1 / radians²
_LARGEST_TURN = 0.4  # radians a step
_SIZE_SPREAD = 0.3
_LOOSE = 10.0  # radians: poses are free to leave where they started
_SPREADS, _LOWEST, _HIGHEST = np.array(
    [(_SIZE_SPREAD, -0.5, 0.5), *((p.spread, p.lowest, p.highest) for p in PARAMETERS.values())]
).T


@dataclass(frozen=True, eq=False)
class ShapedBody:
    """The figure in one shape. Its bones keep the average body's orientations."""

    kinematics: Kinematics
    surface: Skin
    markers: Skin


# One frame's rows, on `surface` or `markers`, for a shape, a pose and a slack in metres.
Evidence = Callable[[ShapedBody, PosedSkeleton, float], Sequence[Constraints]]


class ShapeModel:
    """A figure linear in S values: its relative size, then the default body's PARAMETERS."""

    def __init__(self, reach: float) -> None:
        """At zero it is the average body with this reach (see `landmarks.reach`), in metres."""
        space = shape_space()
        average = space.body(space.source.points)
        roles = recognise(average.skeleton)
        assert roles is not None
        attached = landmarks.attach(average, roles)
        marks = attached.rest(average.skeleton)
        self._scale = reach / landmarks.reach(marks)
        points = space.source.points * self._scale
        self.rest_pose = relaxed_pose(average.skeleton)
        self.body_model = BodyModel(space.body(points), self.rest_pose, _PROXY_VERTICES)
        self._markers = Skin.markers(marks * self._scale, attached.bones)

        count = len(average.vertices)
        tree = cKDTree(points[:count])
        directions = space.directions * self._scale

        def moves(rest: Floats, followed: Ints) -> Floats:
            return np.concatenate([rest[None], directions[:, followed]])

        joints = count + np.arange(len(average.skeleton))
        is_joint = ~attached.local.any(axis=1)
        followed = np.where(is_joint, joints[attached.bones], tree.query(self._markers.rest)[1])
        surface = self.body_model.proxy.skin.rest
        self.joint_moves = moves(points[joints], joints)  # (S, J, 3)
        self.surface_moves = moves(surface, tree.query(surface)[1])  # (S, P, 3)
        self.marker_moves = moves(self._markers.rest, followed)  # (S, 33, 3)

    def shaped(self, values: Floats) -> ShapedBody:
        rest = self.body_model.skeleton.rest.copy()
        rest[:, :3, 3] += np.tensordot(values, self.joint_moves, axes=1)
        return ShapedBody(
            Kinematics(replace(self.body_model.skeleton, rest=rest)),
            self.body_model.proxy.skin.shifted(np.tensordot(values, self.surface_moves, axes=1)),
            self._markers.shifted(np.tensordot(values, self.marker_moves, axes=1)),
        )

    def shape_velocities(self, posed: PosedSkeleton, skin: Skin, moves: Floats) -> Floats:
        """(M, 3, S): how the skin's world points change with the values, in a fixed pose.

        A point is Σ w·(R·(v − h) + p), with h a bone's head at rest and p its posed head.
        """
        turns, parents = posed.deforms[:, :, :3], self.body_model.skeleton.parents
        heads = self.joint_moves.transpose(1, 2, 0)
        links = turns[parents] @ (heads - heads[parents])
        links[parents < 0] = heads[parents < 0]
        shifts = np.tensordot(self.body_model.skeleton.ancestry.T, links, axes=1) - turns @ heads
        blend = _dense_weights(skin, len(parents))
        return np.tensordot(blend, turns, 1) @ moves.transpose(1, 2, 0) + np.tensordot(
            blend, shifts, 1
        )

    def result(self, values: Floats, pose: Pose) -> tuple[dict[str, float], Body, Pose]:
        """The default body's parameters, that body, and the same pose in its own bones' axes."""
        space, size = shape_space(), 1 + values[0]
        low, high = space.extent(space.points(values[1:] / size))
        shape = {"height": float((high - low) * self._scale * size)}
        shape |= dict(zip(PARAMETERS, (values[1:] / size).tolist(), strict=True))
        body = default_body(shape)
        solved, final = self.shaped(values).kinematics.skeleton, body.skeleton
        change = rotations.from_matrix(
            final.rest[:, :3, :3].swapaxes(1, 2) @ solved.rest[:, :3, :3]
        )
        turns = rotations.multiply(
            rotations.multiply(change, pose.rotations), rotations.inverse(change)
        )
        translations = np.zeros_like(pose.translations)
        translations[0] = (solved.joints(pose)[0] - final.rest[0, :3, 3]) @ final.rest[0, :3, :3]
        return shape, body, Pose(turns, translations, pose.scales)


def shape_step(
    model: ShapeModel,
    values: Floats,
    poses: Sequence[Pose],
    evidence: Sequence[Evidence],
    robust_scale: float,
) -> tuple[Floats, list[Pose]]:
    """One step on the values (S,) and on each frame's pose."""
    shaped, articulation = model.shaped(values), model.body_model.articulation
    free = len(articulation)

    def eliminate(frame: int) -> tuple[Floats, Floats]:
        system = _normal_equations(model, shaped, poses[frame], evidence[frame], robust_scale)
        response = np.linalg.solve(system[:free, :free], system[:free, free:])
        return response, system[free:-1, free:] - system[free:-1, :free] @ response

    responses, complements = zip(*parallel_map(eliminate, range(len(poses))), strict=True)
    # Frames repeat the same errors of the network and the clothes, so they count for less.
    reduced = np.sum(complements, axis=0) / np.sqrt(len(poses))
    hessian, gradient = (
        reduced[:, :-1] + np.diag(_SPREADS**-2),
        reduced[:, -1] + values / _SPREADS**2,
    )
    pressed = ((values <= _LOWEST) & (gradient > 0)) | ((values >= _HIGHEST) & (gradient < 0))
    hessian += np.diag(1e9 * pressed)
    change = np.clip(values - np.linalg.solve(hessian, gradient), _LOWEST, _HIGHEST) - values
    steps = [-response @ np.append(change, 1) for response in responses]
    return values + change, [
        articulation.advance(pose, step * min(1, _LARGEST_TURN / (np.abs(step).max() + 1e-30)))
        for pose, step in zip(poses, steps, strict=True)
    ]


def _normal_equations(
    model: ShapeModel, shaped: ShapedBody, pose: Pose, evidence: Evidence, robust_scale: float
) -> Floats:
    """AᵀWA for A = [∂r/∂pose, ∂r/∂values, r], with the pose's prior and damping added."""
    posed, articulation = shaped.kinematics.posed(pose), model.body_model.articulation
    free = len(articulation)
    system = np.zeros((free + len(_SPREADS) + 1,) * 2)
    prior = PosePrior(model.body_model, articulation, pose, _LOOSE)
    system[:free, :free], system[:free, -1] = prior.normal_equations(pose)
    system[:free, :free] += _DAMPING * np.eye(free)
    parts, twists = evidence(shaped, posed, robust_scale), articulation.twists(posed)
    for skin, moves in (
        (shaped.surface, model.surface_moves),
        (shaped.markers, model.marker_moves),
    ):
        if not (own := [part for part in parts if part.skin is skin]):
            continue
        rows = Constraints.joined(own)
        by_pose = linearise(rows, posed, articulation, twists, robust_scale)
        residuals = rows.residuals(posed.points(skin))
        roots = np.sqrt(rows.weights) / (1 + residuals**2 / (rows.tolerances**2 + robust_scale**2))
        velocities = model.shape_velocities(posed, skin, moves)[rows.corners]
        pulls = rows.shares[..., None] * (roots[:, None] * rows.planes[:, :3])[:, None]
        by_shape = np.einsum("nkd,nkds->ns", pulls, velocities)
        weighted = np.column_stack([by_pose[:, :-1], by_shape, by_pose[:, -1]])
        system += weighted.T @ weighted
    return system


def _dense_weights(skin: Skin, bones: int) -> Floats:
    dense = np.zeros((len(skin.rest), bones))
    np.add.at(dense, (np.arange(len(dense))[:, None], skin.bones), skin.weights)
    return dense
