"""The contour term: two-way correspondences between the body's outline and the silhouette's."""

import math
from copy import copy
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..arrays import Floats, Image, Ints
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton, Skin
from ..evidence.roi.view_crop import view_subset
from ..evidence.silhouettes.contours import SPACING
from ..evidence.silhouettes.silhouette import Silhouette
from ..geometry.outline import Outline, project, sample_outline
from ..geometry.roi_camera import RoiCamera
from ..jit import kernel
from .support.constraints import Constraints, Term
from .support.cue import Cue
from .support.frame_context import FrameContext

_TOLERANCE = 2.5  # sigmas: the scale of the robust loss
_SEARCH_RADIUS = 3.0  # for a match, in units of tolerance + robust scale
_INDEX_MASK = 4095  # the low bits of a cost, which hold an index


@dataclass(frozen=True)
class ContourOptions:
    """The noise model and matching cost of the contour term. Lengths are for an adult."""

    pixel_sigma: float = 0.5  # pixels, of a contour point
    shape_sigma: float = 0.004  # metres by which clothes differ from the template
    correlation_length: float = 0.05  # metres of outline that count as one measurement
    # Metres of distance that cost as much as a right angle between normals.
    normal_cost: float = 0.03


_OCCLUDED_SIGMA = 1.0  # of the actor's size
_OPTIONS = ContourOptions()

# The ROI's matrix and size, the topology, the contour's pixels and normals, and the validity mask.
_View: TypeAlias = tuple[
    Floats, tuple[int, int], tuple[Ints, Ints, Ints], tuple[Floats, Floats], Image
]


@kernel
def match_both_ways(a: Floats, b: Floats, normal_scale: float) -> tuple[Ints, Ints]:
    """For each oriented point of a (4, N), the nearest in b (4, M), and the other way round.

    The cost is distance² + normal_scale²·‖nₐ − n_b‖². Positive floats order as their bits do, so a
    cost with its index in the low bits gives the argmin by a plain, vectorised minimum.
    """
    max_cost = np.int32(0x7F000000)
    forward, backward = np.empty(a.shape[1], np.int32), np.full(b.shape[1], max_cost, np.int32)
    costs = np.empty(b.shape[1], np.float32)
    bits, gain = costs.view(np.int32), np.float32(normal_scale * normal_scale)
    xs, ys, us, vs = b[0], b[1], b[2], b[3]
    for i in range(a.shape[1]):
        x, y, u, v = a[0, i], a[1, i], a[2, i], a[3, i]
        for j in range(len(costs)):
            dx, dy, du, dv = xs[j] - x, ys[j] - y, us[j] - u, vs[j] - v
            costs[j] = dx * dx + dy * dy + gain * (du * du + dv * dv)
        best = max_cost
        for j in range(len(costs)):
            high = np.int32(bits[j] & ~_INDEX_MASK)
            best = min(best, np.int32(high | j))
            backward[j] = min(backward[j], np.int32(high | i))
        forward[i] = best & _INDEX_MASK
    for j in range(len(backward)):
        backward[j] &= _INDEX_MASK
    return forward, backward


@kernel
def _pair_up(
    model: tuple[Floats, Floats],
    observed: tuple[Floats, Floats],
    valid: Image,
    normal_scale: float,
) -> tuple[Ints, Ints, Floats, Floats]:
    """Pairs (sample, contour point) with their distance in pixels and the cosine between normals.

    Every valid sample has one. A contour point adds its own only if no sample lies beside it.
    """
    (pixels, normals), (edge, edge_normals) = model, observed
    kept, count = np.empty(len(pixels), np.int32), 0
    for i in range(len(pixels)):
        kept[count] = i
        count += (
            valid[int(pixels[i, 1] + 0.5), int(pixels[i, 0] + 0.5)] != 0 and count < _INDEX_MASK
        )
    oriented, packed = np.empty((4, count), np.float32), np.empty((4, len(edge)), np.float32)
    for k in range(len(edge)):
        for c in range(2):
            packed[c, k], packed[2 + c, k] = edge[k, c], edge_normals[k, c]
    for i in range(count):
        for c in range(2):
            oriented[c, i], oriented[2 + c, i] = pixels[kept[i], c], normals[kept[i], c]
    forward, backward = match_both_ways(oriented, packed, normal_scale)
    capacity = count + len(edge) if count and len(edge) else 0
    samples, points = np.empty(capacity, np.int32), np.empty(capacity, np.int32)
    distances, cosines, n = np.empty(capacity), np.empty(capacity), 0
    for k in range(capacity):
        i, j = (
            (kept[k], forward[k]) if k < count else (kept[backward[k - count]], np.int32(k - count))
        )
        dx, dy = edge[j, 0] - pixels[i, 0], edge[j, 1] - pixels[i, 1]
        nx, ny = edge_normals[j, 0], edge_normals[j, 1]
        if k >= count:
            partner = forward[backward[j]]
            if (
                abs(edge[partner, 0] - edge[j, 0]) + abs(edge[partner, 1] - edge[j, 1])
                < 2 * SPACING
            ):
                continue
        # Sampling alone puts neighbours up to a spacing apart along the edge.
        tangential = max(abs(dx * ny - dy * nx) - SPACING, 0.0)
        samples[n], points[n], distances[n] = (
            i,
            j,
            ((dx * nx + dy * ny) ** 2 + tangential**2) ** 0.5,
        )
        cosines[n] = nx * normals[i, 0] + ny * normals[i, 1]
        n += 1
    return samples[:n], points[:n], distances[:n], cosines[:n]


@kernel
def _match(
    points: Floats, view: _View, normal_scale: float
) -> tuple[tuple[Floats, Floats, Floats, Ints, Floats], tuple[Ints, Ints, Floats, Floats]]:
    """The outline of the proxy's `points`, and its pairs."""
    matrix, (width, height), topology, observed, valid = view
    model = sample_outline(project(points, matrix), topology, float(SPACING), width, height)
    return model, _pair_up((model[0], model[1]), observed, valid, normal_scale)


@kernel
def _rows(
    vertices: Floats,
    view: _View,
    normal_scale: float,
    observed: tuple[Floats, Floats],
    vertex_sigmas: Floats,
    lengths: tuple[float, float, float],
    gain: float,
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """The arrays of `Constraints`, for the pairs that are close and have similar normals."""
    (_, _, _, ends, along), (samples, points, distances, cosines) = _match(
        vertices, view, normal_scale
    )
    (edge_planes, edge_weights), (noise, pixel, robust_scale) = observed, lengths
    capacity, n = len(samples), 0
    corners, shares, planes = (
        np.empty((capacity, 2), np.int32),
        np.empty((capacity, 2)),
        np.empty((capacity, 4)),
    )
    weights, tolerances = np.empty(capacity), np.empty(capacity)
    for k in range(capacity):
        i, j = samples[k], points[k]
        variance = noise**2 + vertex_sigmas[ends[i, 0]] ** 2
        tolerances[n] = _TOLERANCE * variance**0.5
        if cosines[k] > 0.2 and distances[k] * pixel < _SEARCH_RADIUS * (
            tolerances[n] + robust_scale
        ):
            corners[n, 0], corners[n, 1] = ends[i, 0], ends[i, 1]
            shares[n, 0], shares[n, 1] = 1 - along[i], along[i]
            for c in range(4):
                planes[n, c] = edge_planes[j, c]
            weights[n] = gain * edge_weights[j] * cosines[k] / variance
            n += 1
    return corners[:n], shares[:n], planes[:n], weights[:n], tolerances[:n]


@dataclass(frozen=True, eq=False)
class Matches:
    """N correspondences between the body's outline and a contour."""

    outline: Outline
    samples: Ints  # (N,) of the outline
    points: Ints  # (N,) of the contour
    distances: Floats  # (N,) pixels
    cosines: Floats  # (N,) between their normals


class ContourTerm:
    """One view's contour correspondences, found afresh for each pose.

    A pair's residual is the Plücker-line distance from the body's point to the contour point's
    ray, taken along the contour's normal only, since an outline may slide along itself.
    """

    def __init__(
        self, body_model: BodyModel, roi: RoiCamera, silhouette: Silhouette, vertex_sigmas: Floats
    ) -> None:
        """`vertex_sigmas` (P,) is each vertex's standard deviation from the template, in metres."""
        self.body_model, self.roi, self.silhouette, self.vertex_sigmas = (
            body_model,
            roi,
            silhouette,
            vertex_sigmas,
        )
        self.contour = contour = silhouette.contour
        self.occluded = np.zeros(len(vertex_sigmas), bool)  # (P,) behind something, in this view
        if silhouette.occluded is not None and silhouette.occluded.max() > 0.5:
            self.occluded = np.minimum(*silhouette.occluded[body_model.landmark_segments.T]) > 0.5
        pixels = math.hypot(_OPTIONS.pixel_sigma, silhouette.blur)
        self.noise = math.hypot(pixels * roi.pixel, _OPTIONS.shape_sigma * body_model.unit)
        observed = np.ascontiguousarray(contour.pixels), np.ascontiguousarray(contour.normals)
        self._view = (
            roi.matrix,
            roi.size,
            body_model.proxy.topology.arrays,
            observed,
            silhouette.known,
        )

    @property
    def sigmas(self) -> Floats:
        """(P,) `vertex_sigmas`, but so large on occluded parts that they match no contour."""
        return self.vertex_sigmas + _OCCLUDED_SIGMA * self.body_model.size * self.occluded

    def match(self, points: Floats, robust_scale: float = 0.0) -> Matches:
        """The correspondences with the proxy's vertices at `points` (P, 3)."""
        model, pairs = _match(points, self._view, self._normal_scale(robust_scale))
        return Matches(Outline(*model), *pairs)

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        return Constraints(skin, *self.rows(posed.points(skin), robust_scale))

    def rows(
        self, points: Floats, robust_scale: float
    ) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """The arrays of `Constraints`, with the proxy's vertices at `points` (P, 3)."""
        pixel = self.roi.pixel
        return _rows(
            points,
            self._view,
            self._normal_scale(robust_scale),
            (self.contour.planes, self.contour.weight),
            self.sigmas,
            (self.noise, pixel, float(robust_scale)),
            SPACING * pixel / (_OPTIONS.correlation_length * self.body_model.unit),
        )

    def _normal_scale(self, robust_scale: float) -> float:
        return (_OPTIONS.normal_cost * self.body_model.unit + robust_scale) / (
            2**0.5 * self.roi.pixel
        )


class ContourCue(Cue):
    """One `ContourTerm` for each view that has a silhouette of the actor."""

    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        name = context.actor.name
        self.views = {
            view_crop.name: ContourTerm(
                context.body_model,
                view_crop.roi,
                view_crop.silhouettes[name],
                context.vertex_sigmas,
            )
            for view_crop in context.view_crops
            if name in view_crop.silhouettes
        }

    def subset_terms(self) -> list[ContourTerm]:
        """The terms of the subset of views that the rough round and the searches use."""
        view_crops = view_subset(self.context.view_crops, self.context.frame)
        return [
            self.views[view_crop.name] for view_crop in view_crops if view_crop.name in self.views
        ]

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        return list(self.subset_terms() if rough else self.views.values())

    def surface_terms(self, posed: PosedSkeleton) -> list[Term]:
        """The terms with zero vertex sigmas: here the cloth's offset is the unknown, not noise."""
        terms = [copy(term) for term in self.views.values()]
        for term in terms:
            term.vertex_sigmas = np.zeros_like(term.vertex_sigmas)
        return list(terms)
