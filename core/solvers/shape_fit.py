"""The default body's shape together with its pose in several frames, by Gauss-Newton.

Frames meet only in the shape, so each frame's pose is eliminated by its Schur complement.
Alternating between shape and poses would converge slowly: a longer leg and a lower hip cancel.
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


@dataclass(frozen=True)
class ShapeFitOptions:
    """Resolution, damping and priors of the shape fit."""

    proxy_vertices: int = 1500  # of the mesh that is fitted
    damping: float = 4.0  # 1 / radians²
    max_step: float = 0.4  # radians
    size_sigma: float = 0.3  # of the prior on the relative size
    pose_sigma: float = 10.0  # radians; wide, so that poses are free to leave where they started


_OPTIONS = ShapeFitOptions()

# (S,) the prior and the bounds of the shape's values.
_SIGMAS, _LOWER_BOUNDS, _UPPER_BOUNDS = np.array(
    [
        (_OPTIONS.size_sigma, -0.5, 0.5),
        *((p.sigma, p.minimum, p.maximum) for p in PARAMETERS.values()),
    ]
).T


@dataclass(frozen=True, eq=False)
class ShapedBody:
    """The body model in one shape. Its bones keep the average body's orientations."""

    kinematics: Kinematics
    surface: Skin
    markers: Skin


# One frame's rows, on `surface` or `markers`, for a shape, a pose and a robust scale in metres.
Evidence = Callable[[ShapedBody, PosedSkeleton, float], Sequence[Constraints]]


class ShapeModel:
    """A body model linear in S values: its relative size, then the default body's PARAMETERS."""

    def __init__(self, reach: float) -> None:
        """At zero it is the average body with this reach (see `landmarks.reach`), in metres."""
        space = shape_space()
        average = space.body(space.source.points)
        roles = recognise(average.skeleton)
        assert roles is not None
        attached = landmarks.attach(average, roles)
        rest_landmarks = attached.rest(average.skeleton)
        self._scale = reach / landmarks.reach(rest_landmarks)
        points = space.source.points * self._scale
        self.rest_pose = relaxed_pose(average.skeleton)
        self.body_model = BodyModel(space.body(points), self.rest_pose, _OPTIONS.proxy_vertices)
        self._markers = Skin.markers(rest_landmarks * self._scale, attached.bones)

        count = len(average.vertices)
        tree = cKDTree(points[:count])
        directions = space.directions * self._scale

        def basis(rest: Floats, followed: Ints) -> Floats:
            return np.concatenate([rest[None], directions[:, followed]])

        joints = count + np.arange(len(average.skeleton))
        is_joint = ~attached.local.any(axis=1)
        followed = np.where(is_joint, joints[attached.bones], tree.query(self._markers.rest)[1])
        surface = self.body_model.proxy.skin.rest
        self.joint_basis = basis(points[joints], joints)  # (S, J, 3)
        self.surface_basis = basis(surface, tree.query(surface)[1])  # (S, P, 3)
        self.marker_basis = basis(self._markers.rest, followed)  # (S, 33, 3)

    def shaped(self, values: Floats) -> ShapedBody:
        """The body for these values (S,)."""
        rest = self.body_model.skeleton.rest.copy()
        rest[:, :3, 3] += np.tensordot(values, self.joint_basis, axes=1)
        return ShapedBody(
            Kinematics(replace(self.body_model.skeleton, rest=rest)),
            self.body_model.proxy.skin.shifted(np.tensordot(values, self.surface_basis, axes=1)),
            self._markers.shifted(np.tensordot(values, self.marker_basis, axes=1)),
        )

    def shape_jacobian(self, posed: PosedSkeleton, skin: Skin, basis: Floats) -> Floats:
        """The Jacobian (M, 3, S) of the skin's world points by the values, in a fixed pose.

        A point is Σ w·(R·(v − h) + p), with h a bone's head at rest and p its posed head. `basis`
        (S, M, 3) is the Jacobian of the rest positions v.
        """
        bone_rotations, parents = posed.deforms[:, :, :3], self.body_model.skeleton.parents
        heads = self.joint_basis.transpose(1, 2, 0)
        links = bone_rotations[parents] @ (heads - heads[parents])
        links[parents < 0] = heads[parents < 0]
        translations = (
            np.tensordot(self.body_model.skeleton.ancestry.T, links, axes=1)
            - bone_rotations @ heads
        )
        blend = _dense_weights(skin, len(parents))
        return np.tensordot(blend, bone_rotations, 1) @ basis.transpose(1, 2, 0) + np.tensordot(
            blend, translations, 1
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
        quaternions = rotations.multiply(
            rotations.multiply(change, pose.rotations), rotations.inverse(change)
        )
        translations = np.zeros_like(pose.translations)
        translations[0] = (solved.joints(pose)[0] - final.rest[0, :3, 3]) @ final.rest[0, :3, :3]
        return shape, body, Pose(quaternions, translations, pose.scales)


def fit_shape(
    model: ShapeModel, poses: Sequence[Pose], *stages: tuple[Sequence[Evidence], Sequence[float]]
) -> tuple[Floats, list[Pose]]:
    """The shape values (S,) and each frame's pose, starting from the average shape.

    A stage is each frame's evidence, and a robust scale for each step, in metres on an adult.
    """
    values, poses = np.zeros(1 + len(PARAMETERS)), list(poses)
    for evidence, robust_scales in stages:
        for scale in robust_scales:
            values, poses = shape_step(
                model, values, poses, evidence, scale * model.body_model.unit
            )
    return values, poses


def shape_step(
    model: ShapeModel,
    values: Floats,
    poses: Sequence[Pose],
    evidence: Sequence[Evidence],
    robust_scale: float,
) -> tuple[Floats, list[Pose]]:
    """One Gauss-Newton step on the values (S,) and on each frame's pose."""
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
        reduced[:, :-1] + np.diag(_SIGMAS**-2),
        reduced[:, -1] + values / _SIGMAS**2,
    )
    at_bound = ((values <= _LOWER_BOUNDS) & (gradient > 0)) | (
        (values >= _UPPER_BOUNDS) & (gradient < 0)
    )
    hessian += np.diag(1e9 * at_bound)
    change = (
        np.clip(values - np.linalg.solve(hessian, gradient), _LOWER_BOUNDS, _UPPER_BOUNDS) - values
    )
    steps = [-response @ np.append(change, 1) for response in responses]
    return values + change, [
        articulation.advance(pose, step * min(1, _OPTIONS.max_step / (np.abs(step).max() + 1e-30)))
        for pose, step in zip(poses, steps, strict=True)
    ]


def _normal_equations(
    model: ShapeModel, shaped: ShapedBody, pose: Pose, evidence: Evidence, robust_scale: float
) -> Floats:
    """AᵀWA for A = [∂r/∂pose, ∂r/∂values, r], with the pose's prior and damping added."""
    posed, articulation = shaped.kinematics.posed(pose), model.body_model.articulation
    free = len(articulation)
    system = np.zeros((free + len(_SIGMAS) + 1,) * 2)
    prior = PosePrior(model.body_model, articulation, pose, _OPTIONS.pose_sigma)
    system[:free, :free], system[:free, -1] = prior.normal_equations(pose)
    system[:free, :free] += _OPTIONS.damping * np.eye(free)
    parts, twists = evidence(shaped, posed, robust_scale), articulation.twists(posed)
    for skin, basis in (
        (shaped.surface, model.surface_basis),
        (shaped.markers, model.marker_basis),
    ):
        if not (own := [part for part in parts if part.skin is skin]):
            continue
        rows = Constraints.joined(own)
        by_pose = linearise(rows, posed, articulation, twists, robust_scale)
        residuals = rows.residuals(posed.points(skin))
        sqrt_weights = np.sqrt(rows.weights) / (
            1 + residuals**2 / (rows.tolerances**2 + robust_scale**2)
        )
        point_jacobians = model.shape_jacobian(posed, skin, basis)[rows.corners]
        by_points = rows.shares[..., None] * (sqrt_weights[:, None] * rows.planes[:, :3])[:, None]
        by_shape = np.einsum("nkd,nkds->ns", by_points, point_jacobians)
        weighted = np.column_stack([by_pose[:, :-1], by_shape, by_pose[:, -1]])
        system += weighted.T @ weighted
    return system


def _dense_weights(skin: Skin, bones: int) -> Floats:
    dense = np.zeros((len(skin.rest), bones))
    np.add.at(dense, (np.arange(len(dense))[:, None], skin.bones), skin.weights)
    return dense
