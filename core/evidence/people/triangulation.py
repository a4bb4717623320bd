"""Robust triangulation of landmarks from rays with outliers and left-right flips."""

import itertools
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...body import landmarks
from ...jit import gil_kernel

_UPPER = np.concatenate([landmarks.SHOULDERS, landmarks.ARMS])
_LOWER = np.concatenate([landmarks.HIPS, landmarks.LEGS])
_FACE = np.setdiff1d(np.arange(landmarks.COUNT), np.concatenate([_UPPER, _LOWER]))
_FLIP_GAIN = 0.7  # a flip must shrink the error by this factor


@dataclass(frozen=True, eq=False)
class Rays:
    """The rays from C cameras to L points, in world space."""

    origins: Floats  # (C, 3)
    directions: Floats  # (C, L, 3) unit
    weights: Floats  # (C, L)

    def distances(self, points: Floats) -> Floats:
        """(..., C, L): how far points (..., L, 3) are from the rays, which end at the cameras."""
        flat = np.ascontiguousarray(points, float).reshape(-1, *points.shape[-2:])
        return _ray_distances(*self._arrays, flat).reshape(
            *points.shape[:-2], *self.directions.shape[:2]
        )

    def nearest(self, weights: Floats) -> Floats:
        """(..., L, 3) minimising Σ w·‖(I − d·dᵀ)(x − o)‖², for weights (..., C, L)."""
        flat = np.ascontiguousarray(weights, float).reshape(-1, *weights.shape[-2:])
        return _nearest(*self._arrays, flat).reshape(*weights.shape[:-2], -1, 3)

    @property
    def _arrays(self) -> tuple[Floats, Floats]:
        origins = np.ascontiguousarray(self.origins, float)
        return origins, np.ascontiguousarray(self.directions, float)

    def take(self, views: list[int]) -> "Rays":
        """The rays of these views."""
        return Rays(self.origins[views], self.directions[views], self.weights[views])

    def reordered(self, orders: Ints) -> "Rays":
        """With each view's points taken in its own order (C, L)."""
        views = np.arange(len(orders))[:, None]
        return Rays(self.origins, self.directions[views, orders], self.weights[views, orders])


@gil_kernel
def _ray_distances(origins: Floats, directions: Floats, points: Floats) -> Floats:
    out = np.empty((len(points), len(origins), directions.shape[1]))
    for n, view, i in np.ndindex(out.shape):
        along = square = 0.0
        for c in range(3):
            along += (points[n, i, c] - origins[view, c]) * directions[view, i, c]
        for c in range(3):
            square += (
                points[n, i, c] - origins[view, c] - max(along, 0.0) * directions[view, i, c]
            ) ** 2
        out[n, view, i] = square**0.5
    return out


@gil_kernel
def _nearest(origins: Floats, directions: Floats, weights: Floats) -> Floats:
    out, system = np.empty((len(weights), directions.shape[1], 3)), np.empty((3, 4))
    for n, i in np.ndindex(out.shape[:2]):
        for r, c in np.ndindex(3, 4):
            system[r, c] = 1e-13 * (r == c)
        for view in range(len(origins)):
            for r, c in np.ndindex(3, 3):
                projector = (r == c) - directions[view, i, r] * directions[view, i, c]
                system[r, c] += (weights[n, view, i] + 1e-9) * projector
                system[r, 3] += (weights[n, view, i] + 1e-9) * projector * origins[view, c]
        for pivot, r in np.ndindex(3, 3):  # positive definite, so Gauss-Jordan needs no swaps
            factor = (r != pivot) * system[r, pivot] / system[pivot, pivot]
            for c in range(4):
                system[r, c] -= factor * system[pivot, c]
        for r in range(3):
            out[n, i, r] = system[r, 3] / system[r, r]
    return out


def triangulate(rays: Rays, tolerance: float) -> tuple[Floats, Floats]:
    """Points (L, 3) and each ray's final weight (C, L), from two views or more.

    Starts from the pair of views with which the rest agree best, then runs IRLS with a Cauchy
    loss of scale `tolerance` (metres), so a slightly miscalibrated view still counts.
    """
    count, length = rays.weights.shape
    pairs = np.eye(count)[list(itertools.combinations(range(count), 2))].sum(axis=1)
    hypotheses = rays.nearest(pairs[..., None] * rays.weights)
    costs = (rays.weights * np.minimum(rays.distances(hypotheses), 2 * tolerance)).sum(axis=1)
    points = hypotheses[costs.argmin(axis=0), np.arange(length)]
    for _ in range(3):
        weights = rays.weights / (1 + (rays.distances(points) / tolerance) ** 2)
        points = rays.nearest(weights)
    return points, weights


def resolve_flips(rays: Rays, expected: Floats, tolerance: float) -> Ints:
    """(C, 33): each view's landmarks reordered to agree best with the expected points (33, 3).

    The network confuses left with right in the whole body, or in the arms or the legs alone.
    """
    orders = np.tile(np.arange(landmarks.COUNT), (len(rays.origins), 1))
    weights = rays.weights + 0.05
    straight, crossed = (
        weights * np.minimum(rays.distances(points), 6 * tolerance)
        for points in (expected, expected[landmarks.MIRROR])
    )
    whole = crossed.sum(axis=1) < straight.sum(axis=1)
    for group in (_FACE, _UPPER, _LOWER):
        kept, swapped = straight[:, group].sum(axis=1), crossed[:, group].sum(axis=1)
        flip = np.where(whole, _FLIP_GAIN * swapped < kept, swapped < _FLIP_GAIN * kept)
        orders[np.ix_(flip, group)] = landmarks.MIRROR[group]
    return orders


def handedness(points: Floats, confidences: Floats | None = None) -> float:
    """From −1 to 1: positive if the face, feet and knees point the way that left and right say.

    With `confidences` (33,), each of the three counts as far as it is seen.
    """
    ear, shoulder, hip, knee, ankle, heel, toe = (
        points[landmarks.pair(part)]
        for part in ("ear", "shoulder", "hip", "knee", "ankle", "heel", "toe")
    )
    up = shoulder.mean(axis=0) - hip.mean(axis=0)
    left = shoulder[0] - shoulder[1] + hip[0] - hip[1]
    size = landmarks.reach(points) + 1e-9
    cues = (
        (points[0] - ear.mean(axis=0), up, 0.07),
        ((toe - heel).mean(axis=0), (knee - ankle).mean(axis=0), 0.1),
        ((knee - (hip + ankle) / 2).mean(axis=0), (hip - ankle).mean(axis=0), 0.07),
    )
    votes = []
    for forward, above, typical in cues:
        expected = np.cross(left, above)
        votes.append(forward @ expected / (np.linalg.norm(expected) * typical * size + 1e-12))
    seen = np.ones(landmarks.COUNT) if confidences is None else confidences
    weights = np.array([seen[0], *(seen[landmarks.pair(part)].mean() for part in ("toe", "ankle"))])
    return float(np.clip(votes, -1, 1) @ weights / max(weights.sum(), 1))
