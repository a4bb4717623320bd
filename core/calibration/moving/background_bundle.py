"""Bundle adjustment of camera poses and background points, by Gauss-Newton with IRLS.

A point has the inverse-depth form (a, b, ρ): it is at origin + frame·(a, b, 1) / ρ, in the fixed
frame of the camera that first saw it. Points at any distance are then well behaved, and so is a
camera that only rotates.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import solve
from scipy.sparse import csr_array

from ...arrays import Bools, Floats, Ints
from ...geometry.camera_update import ROTATION, TRANSLATION, pose_matrix, updated_rotation
from ...solvers.robust_loss import cauchy_weighted_rows, cauchy_weights


@dataclass(frozen=True)
class BackgroundBundleOptions:
    """The robust loss, prior and tolerance of the bundle adjustment."""

    min_robust_scale: float = 0.4  # pixels
    scale_per_median: float = 2.0  # the robust scale over the median reprojection error
    floor_sigma: float = 0.02  # of the camera's height
    step_tolerance: float = 1e-4  # radians and metres; a smaller step has converged


_OPTIONS = BackgroundBundleOptions()

_DAMPING = np.array([1.0, 1.0, 1.0, 400.0, 400.0, 400.0])  # 1 / radians², 1 / metres²


@dataclass(eq=False)
class CameraPoses:
    """A table of poses, one row for each camera at each key frame."""

    rotations: Floats  # (C, 3, 3) camera from world
    positions: Floats  # (C, 3)
    focals: Floats  # (C,) pixels

    def matrix(self, index: int) -> Floats:
        """camera_from_world (4, 4)."""
        return pose_matrix(self.rotations[index], self.positions[index])


@dataclass(eq=False)
class Points:
    """A table of background points in inverse-depth form."""

    values: Floats  # (P, 3): a, b, ρ
    frames: Floats  # (P, 3, 3) world from camera
    origins: Floats  # (P, 3)
    prior: Floats  # (P,) a weak prior on ρ, for where there is no parallax
    on_floor: Floats  # (P,) ρ if the point is on the floor, as many are; 0 if it cannot be

    def directions(self, indices: Ints) -> Floats:
        """(N, 3): frame·(a, b, 1)."""
        frames = self.frames[indices]
        return np.einsum("nij,nj->ni", frames[:, :, :2], self.values[indices, :2]) + frames[:, :, 2]


@dataclass(eq=False)
class Observations:
    """A table of measurements, each of one point from one camera pose."""

    poses: Ints  # (N,) indices in `CameraPoses`
    points: Ints  # (N,) indices in `Points`
    ideal: Floats  # (N, 2) on the camera's plane z = 1

    def take(self, kept: Ints | Bools) -> "Observations":
        """The rows that these indices or this mask select."""
        return Observations(self.poses[kept], self.points[kept], self.ideal[kept])


def extend(table: CameraPoses | Points | Observations, *columns: Floats) -> Ints:
    """Append rows to a table, and return their indices."""
    for field, column in zip(fields(table), columns, strict=True):
        longer = np.concatenate([getattr(table, field.name), column])
        setattr(table, field.name, longer)
    return np.arange(len(longer) - len(column), len(longer))


def _in_camera(
    poses: CameraPoses, points: Points, observations: Observations
) -> tuple[Floats, Floats, Floats]:
    """Each point in its camera's frame times ρ (N, 3), the camera's rotation, and the baseline."""
    camera_rotations, baselines = (
        poses.rotations[observations.poses],
        points.origins[observations.points],
    )
    baselines = baselines - poses.positions[observations.poses]
    world = (
        points.directions(observations.points) + points.values[observations.points, 2:] * baselines
    )
    local = np.einsum("nij,nj->ni", camera_rotations, world)
    local[:, 2] = np.maximum(local[:, 2], 1e-3)
    return local, camera_rotations, baselines


def residuals(poses: CameraPoses, points: Points, observations: Observations) -> Floats:
    """Reprojection residuals (N, 2), in pixels."""
    local = _in_camera(poses, points, observations)[0]
    return (local[:, :2] / local[:, 2:] - observations.ideal) * poses.focals[
        observations.poses, None
    ]


def linearise(poses: CameraPoses, points: Points, observations: Observations) -> Floats:
    """[J | r] (N, 2, 10): the Jacobian by rotation, position and point, and the residuals.

    A rotation step δ acts as R ← exp(δ)·R.
    """
    local, camera_rotations, baselines = _in_camera(poses, points, observations)
    ideal, out = local[:, :2] / local[:, 2:], np.empty((len(local), 2, 10))
    x, y = ideal.T
    out[:, 0, :3] = np.column_stack([-x * y, 1 + x * x, -y])
    out[:, 1, :3] = np.column_stack([-1 - y * y, x * y, x])
    by_world = (camera_rotations[:, :2] - ideal[..., None] * camera_rotations[:, 2:]) / local[
        :, 2:, None
    ]
    out[..., 3:6] = -by_world * points.values[observations.points, 2, None, None]
    out[..., 6:8] = by_world @ points.frames[observations.points, :, :2]
    out[..., 8] = np.einsum("nij,nj->ni", by_world, baselines)
    out[..., 9] = ideal - observations.ideal
    return out * poses.focals[observations.poses, None, None]


def robust_scale(errors: Floats) -> float:
    """The scale of the Cauchy loss for these reprojection errors (N,), in pixels."""
    return max(_OPTIONS.min_robust_scale, _OPTIONS.scale_per_median * float(np.median(errors)))


def _group_sums(groups: Ints, count: int, values: Floats) -> Floats:
    ones = np.ones(len(groups))
    adder = csr_array((ones, (groups, np.arange(len(groups)))), shape=(count, len(groups)))
    return (adder @ values.reshape(len(groups), -1)).reshape(count, *values.shape[1:])


def _weighted_rows(poses: CameraPoses, points: Points, observations: Observations) -> Floats:
    """`linearise` with Cauchy IRLS weights, at each camera pose's own robust scale."""
    rows = linearise(poses, points, observations)
    errors = np.hypot(rows[:, 0, 9], rows[:, 1, 9])
    _, groups, counts = np.unique(observations.poses, return_inverse=True, return_counts=True)
    medians = errors[np.lexsort((errors, groups))][np.cumsum(counts) - (counts + 1) // 2]
    scales = np.maximum(_OPTIONS.min_robust_scale, _OPTIONS.scale_per_median * medians)[groups]
    return cauchy_weighted_rows(rows, errors, scales)


def _update_poses(poses: CameraPoses, indices: Ints, steps: Floats) -> bool:
    """Apply steps (C, 6) in place. True if they are small enough to have converged."""
    poses.rotations[indices] = updated_rotation(poses.rotations[indices], steps[:, ROTATION])
    poses.positions[indices] += steps[:, TRANSLATION]
    return bool(np.abs(steps).max(initial=0) < _OPTIONS.step_tolerance and len(indices))


def resect(poses: CameraPoses, points: Points, observations: Observations, iterations: int) -> None:
    """Refine each observed camera pose by itself, in place, with the points fixed."""
    indices, groups = np.unique(observations.poses, return_inverse=True)
    for _ in range(iterations):
        rows = _weighted_rows(poses, points, observations)[..., [0, 1, 2, 3, 4, 5, 9]]
        normal = _group_sums(groups, len(indices), rows[..., :6].swapaxes(1, 2) @ rows)
        steps = np.linalg.solve(normal[..., :6] + np.diag(_DAMPING), -normal[..., 6:])[..., 0]
        if _update_poses(poses, indices, steps):
            break


def adjust(
    poses: CameraPoses, points: Points, observations: Observations, free: Ints, iterations: int
) -> None:
    """Refine the observed points and the sorted `free` poses in place, by Schur complement."""
    indices, groups = np.unique(observations.points, return_inverse=True)
    moving = np.flatnonzero(np.isin(observations.poses, free))
    slots, count = np.searchsorted(free, observations.poses[moving]), len(free)
    for _ in range(iterations):
        rows = _weighted_rows(poses, points, observations)
        blocks = _group_sums(groups, len(indices), rows[..., 6:9].swapaxes(1, 2) @ rows[..., 6:])
        _add_priors(blocks, points, indices)
        inverses = np.linalg.inv(blocks[..., :3])
        point_steps = -inverses @ blocks[..., 3:]
        converged = False
        if len(moving):
            products = rows[moving, :, :6].swapaxes(1, 2) @ rows[moving]
            cameras = _group_sums(slots, count, products)
            coupling = np.zeros((len(indices), 3, count, 6))
            coupling[groups[moving], :, slots] = products[..., 6:9].swapaxes(1, 2)
            eliminated = (inverses @ coupling.reshape(len(indices), 3, -1)).reshape(-1, 6 * count)
            coupling = coupling.reshape(eliminated.shape)
            reduced, each = -(coupling.T @ eliminated).reshape(count, 6, count, 6), np.arange(count)
            reduced[each, :, each] += cameras[..., :6] + np.diag(_DAMPING)
            gradient = cameras[..., 9].ravel() + point_steps.ravel() @ coupling
            steps = -solve(reduced.reshape(6 * count, -1), gradient, check_finite=False)
            point_steps -= (eliminated @ steps).reshape(point_steps.shape)
            converged = _update_poses(poses, free, steps.reshape(-1, 6))
        points.values[indices] += point_steps[..., 0]
        points.values[indices, 2] = np.maximum(
            points.values[indices, 2], 1e-3 * points.prior[indices]
        )
        if converged:
            break


def _add_priors(blocks: Floats, points: Points, indices: Ints) -> None:
    """Adds robust priors on ρ: a weak one at `Points.prior`, and a narrow one at the floor."""
    inverse_depth, prior, floor = (
        points.values[indices, 2],
        points.prior[indices],
        points.on_floor[indices],
    )
    prior_weight = cauchy_weights((inverse_depth - prior) ** 2, scale=prior)
    variance = (_OPTIONS.floor_sigma * floor) ** 2
    floor_weight = variance / (variance + (inverse_depth - floor) ** 2 / 4 + 1e-30) ** 2
    blocks[:, 2, 2] += prior_weight + floor_weight
    blocks[:, 2, 3] += prior_weight * (inverse_depth - prior) + floor_weight * (
        inverse_depth - floor
    )
    blocks[:, [0, 1], [0, 1]] += 1.0
