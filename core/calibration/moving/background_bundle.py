"""Bundle adjustment: cameras and points moved until the points project where they were seen.

A point is (a, b, ρ): at origin + frame·(a, b, 1) / ρ, in the fixed frame of the camera that first
saw it. Points at any distance are then well behaved, and so is a camera that only turns.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import solve
from scipy.sparse import csr_array

from ...arrays import Bools, Floats, Ints
from ...geometry import rotations

_LEAST_SCALE = 0.4  # pixels, of the robust loss
_SCALE_PER_MEDIAN = 2.0
_FLOOR_SPREAD = 0.02  # of the camera's height
_STEADINESS = np.array([1.0, 1.0, 1.0, 400.0, 400.0, 400.0])  # damping: 1 / radians², 1 / metres²
_SETTLED = 1e-4  # radians and metres


@dataclass(eq=False)
class CameraPoses:
    """Cameras at moments."""

    turns: Floats  # (C, 3, 3) camera from world
    positions: Floats  # (C, 3)
    focals: Floats  # (C,) pixels

    def matrix(self, station: int) -> Floats:
        """camera_from_world (4, 4)."""
        matrix = np.eye(4)
        matrix[:3, :3] = self.turns[station]
        matrix[:3, 3] = -self.turns[station] @ self.positions[station]
        return matrix


@dataclass(eq=False)
class Points:
    values: Floats  # (P, 3): a, b, ρ
    frames: Floats  # (P, 3, 3) world from camera
    origins: Floats  # (P, 3)
    usual: Floats  # (P,) a vague guess at ρ, for where nothing else tells
    on_floor: Floats  # (P,) ρ if the point is on the floor, as many are; 0 if it cannot be

    def directions(self, which: Ints) -> Floats:
        """(N, 3): frame·(a, b, 1)."""
        frames = self.frames[which]
        return np.einsum("nij,nj->ni", frames[:, :, :2], self.values[which, :2]) + frames[:, :, 2]


@dataclass(eq=False)
class Observations:
    stations: Ints  # (N,)
    points: Ints  # (N,)
    ideal: Floats  # (N, 2) on the camera's plane z = 1

    def take(self, kept: Ints | Bools) -> "Observations":
        return Observations(self.stations[kept], self.points[kept], self.ideal[kept])


def extend(table: CameraPoses | Points | Observations, *columns: Floats) -> Ints:
    """Append rows to a table, and return their numbers."""
    for field, column in zip(fields(table), columns, strict=True):
        longer = np.concatenate([getattr(table, field.name), column])
        setattr(table, field.name, longer)
    return np.arange(len(longer) - len(column), len(longer))


def _local(
    stations: CameraPoses, points: Points, observations: Observations
) -> tuple[Floats, Floats, Floats]:
    """Each point in its camera's frame times ρ (N, 3), the camera's turn, and the baseline."""
    turns, baselines = stations.turns[observations.stations], points.origins[observations.points]
    baselines = baselines - stations.positions[observations.stations]
    world = (
        points.directions(observations.points) + points.values[observations.points, 2:] * baselines
    )
    local = np.einsum("nij,nj->ni", turns, world)
    local[:, 2] = np.maximum(local[:, 2], 1e-3)
    return local, turns, baselines


def misses(stations: CameraPoses, points: Points, observations: Observations) -> Floats:
    """(N, 2) pixels."""
    local = _local(stations, points, observations)[0]
    return (local[:, :2] / local[:, 2:] - observations.ideal) * stations.focals[
        observations.stations, None
    ]


def linearise(stations: CameraPoses, points: Points, observations: Observations) -> Floats:
    """(N, 2, 10): the misses' derivatives by the camera's turn and position and by the point,
    and then the misses. A turn δ acts as R ← exp(δ)·R.
    """
    local, turns, baselines = _local(stations, points, observations)
    ideal, out = local[:, :2] / local[:, 2:], np.empty((len(local), 2, 10))
    x, y = ideal.T
    out[:, 0, :3] = np.column_stack([-x * y, 1 + x * x, -y])
    out[:, 1, :3] = np.column_stack([-1 - y * y, x * y, x])
    by_world = (turns[:, :2] - ideal[..., None] * turns[:, 2:]) / local[:, 2:, None]
    out[..., 3:6] = -by_world * points.values[observations.points, 2, None, None]
    out[..., 6:8] = by_world @ points.frames[observations.points, :, :2]
    out[..., 8] = np.einsum("nij,nj->ni", by_world, baselines)
    out[..., 9] = ideal - observations.ideal
    return out * stations.focals[observations.stations, None, None]


def robust_scale(distances: Floats) -> float:
    return max(_LEAST_SCALE, _SCALE_PER_MEDIAN * float(np.median(distances)))


def _sums(groups: Ints, count: int, values: Floats) -> Floats:
    ones = np.ones(len(groups))
    adder = csr_array((ones, (groups, np.arange(len(groups)))), shape=(count, len(groups)))
    return (adder @ values.reshape(len(groups), -1)).reshape(count, *values.shape[1:])


def _weighted(stations: CameraPoses, points: Points, observations: Observations) -> Floats:
    """`linearise` under Cauchy's loss, at each camera's own scale."""
    rows = linearise(stations, points, observations)
    distances = np.hypot(rows[:, 0, 9], rows[:, 1, 9])
    _, own, counts = np.unique(observations.stations, return_inverse=True, return_counts=True)
    medians = distances[np.lexsort((distances, own))][np.cumsum(counts) - (counts + 1) // 2]
    scales = np.maximum(_LEAST_SCALE, _SCALE_PER_MEDIAN * medians)[own]
    return rows / np.hypot(scales, distances)[:, None, None]


def _move(stations: CameraPoses, which: Ints, steps: Floats) -> bool:
    """True if the cameras have settled."""
    turned = rotations.to_matrix(rotations.from_vector(steps[:, :3]))
    stations.turns[which] = turned @ stations.turns[which]
    stations.positions[which] += steps[:, 3:]
    return bool(np.abs(steps).max(initial=0) < _SETTLED and len(which))


def resect(
    stations: CameraPoses, points: Points, observations: Observations, iterations: int
) -> None:
    """Move each camera of the sights by itself, with the points held."""
    which, own = np.unique(observations.stations, return_inverse=True)
    for _ in range(iterations):
        rows = _weighted(stations, points, observations)[..., [0, 1, 2, 3, 4, 5, 9]]
        normal = _sums(own, len(which), rows[..., :6].swapaxes(1, 2) @ rows)
        steps = np.linalg.solve(normal[..., :6] + np.diag(_STEADINESS), -normal[..., 6:])[..., 0]
        if _move(stations, which, steps):
            break


def adjust(
    stations: CameraPoses, points: Points, observations: Observations, free: Ints, iterations: int
) -> None:
    """Move the sights' points and the `free` stations (rising), by Schur's complement."""
    which, own = np.unique(observations.points, return_inverse=True)
    moving = np.flatnonzero(np.isin(observations.stations, free))
    slots, count = np.searchsorted(free, observations.stations[moving]), len(free)
    for _ in range(iterations):
        rows = _weighted(stations, points, observations)
        blocks = _sums(own, len(which), rows[..., 6:9].swapaxes(1, 2) @ rows[..., 6:])
        _add_priors(blocks, points, which)
        inverses = np.linalg.inv(blocks[..., :3])
        changes = -inverses @ blocks[..., 3:]
        settled = False
        if len(moving):
            products = rows[moving, :, :6].swapaxes(1, 2) @ rows[moving]
            cameras = _sums(slots, count, products)
            ties = np.zeros((len(which), 3, count, 6))
            ties[own[moving], :, slots] = products[..., 6:9].swapaxes(1, 2)
            eased = (inverses @ ties.reshape(len(which), 3, -1)).reshape(-1, 6 * count)
            ties = ties.reshape(eased.shape)
            reduced, each = -(ties.T @ eased).reshape(count, 6, count, 6), np.arange(count)
            reduced[each, :, each] += cameras[..., :6] + np.diag(_STEADINESS)
            gradient = cameras[..., 9].ravel() + changes.ravel() @ ties
            steps = -solve(reduced.reshape(6 * count, -1), gradient, check_finite=False)
            changes -= (eased @ steps).reshape(changes.shape)
            settled = _move(stations, free, steps.reshape(-1, 6))
        points.values[which] += changes[..., 0]
        points.values[which, 2] = np.maximum(points.values[which, 2], 1e-3 * points.usual[which])
        if settled:
            break


def _add_priors(blocks: Floats, points: Points, which: Ints) -> None:
    """ρ is vaguely the usual one, and sharply the floor's if it is near that."""
    nearness, usual, floor = points.values[which, 2], points.usual[which], points.on_floor[which]
    vague = 1 / (usual**2 + (nearness - usual) ** 2)
    spread = (_FLOOR_SPREAD * floor) ** 2
    sharp = spread / (spread + (nearness - floor) ** 2 / 4 + 1e-30) ** 2
    blocks[:, 2, 2] += vague + sharp
    blocks[:, 2, 3] += vague * (nearness - usual) + sharp * (nearness - floor)
    blocks[:, [0, 1], [0, 1]] += 1.0
