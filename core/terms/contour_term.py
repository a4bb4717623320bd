"""The body's outline should lie on the silhouette's edge, and every such edge on the body."""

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

_PIXEL_NOISE = 0.5  # pixels
_SHAPE_NOISE = 0.004  # metres by which clothes differ from the template
_CORRELATED = 0.05  # metres of outline that count as one measurement
_TOLERANCE = 2.5  # noises
_TURN_COST = 0.03  # metres that a right angle between normals is worth
_REACH = 3.0  # tolerances within which a match is looked for
_INDEX = 4095
# A window's matrix and size, the topology, a contour's pixels and normals, and what is known.
_View: TypeAlias = tuple[
    Floats, tuple[int, int], tuple[Ints, Ints, Ints], tuple[Floats, Floats], Image
]


@kernel
def match_both_ways(a: Floats, b: Floats, turn: float) -> tuple[Ints, Ints]:
    """For each oriented point of a (4, N), the nearest in b (4, M), and the other way round.

    The cost is distance² + turn²·‖nₐ − n_b‖². Positive floats order as their bits do, so a cost
    with its index in the low bits finds the argmin in a plain, vectorised minimum.
    """
    far = np.int32(0x7F000000)
    forward, backward = np.empty(a.shape[1], np.int32), np.full(b.shape[1], far, np.int32)
    costs = np.empty(b.shape[1], np.float32)
    bits, gain = costs.view(np.int32), np.float32(turn * turn)
    xs, ys, us, vs = b[0], b[1], b[2], b[3]
    for i in range(a.shape[1]):
        x, y, u, v = a[0, i], a[1, i], a[2, i], a[3, i]
        for j in range(len(costs)):
            dx, dy, du, dv = xs[j] - x, ys[j] - y, us[j] - u, vs[j] - v
            costs[j] = dx * dx + dy * dy + gain * (du * du + dv * dv)
        best = far
        for j in range(len(costs)):
            high = np.int32(bits[j] & ~_INDEX)
            best = min(best, np.int32(high | j))
            backward[j] = min(backward[j], np.int32(high | i))
        forward[i] = best & _INDEX
    for j in range(len(backward)):
        backward[j] &= _INDEX
    return forward, backward


@kernel
def _pair_up(
    model: tuple[Floats, Floats],
    seen: tuple[Floats, Floats],
    known: Image,
    turn: float,
) -> tuple[Ints, Ints, Floats, Floats]:
    """Pairs (sample, contour point) with their distance in pixels and the cosine between normals.

    Every sample has one. A contour point adds its own only if no sample lies beside it.
    """
    (pixels, normals), (edge, edge_normals) = model, seen
    kept, count = np.empty(len(pixels), np.int32), 0
    for i in range(len(pixels)):
        kept[count] = i
        count += known[int(pixels[i, 1] + 0.5), int(pixels[i, 0] + 0.5)] != 0 and count < _INDEX
    oriented, packed = np.empty((4, count), np.float32), np.empty((4, len(edge)), np.float32)
    for k in range(len(edge)):
        for c in range(2):
            packed[c, k], packed[2 + c, k] = edge[k, c], edge_normals[k, c]
    for i in range(count):
        for c in range(2):
            oriented[c, i], oriented[2 + c, i] = pixels[kept[i], c], normals[kept[i], c]
    forward, backward = match_both_ways(oriented, packed, turn)
    most = count + len(edge) if count and len(edge) else 0
    samples, points = np.empty(most, np.int32), np.empty(most, np.int32)
    distances, cosines, n = np.empty(most), np.empty(most), 0
    for k in range(most):
        i, j = (
            (kept[k], forward[k]) if k < count else (kept[backward[k - count]], np.int32(k - count))
        )
        dx, dy = edge[j, 0] - pixels[i, 0], edge[j, 1] - pixels[i, 1]
        nx, ny = edge_normals[j, 0], edge_normals[j, 1]
        if k >= count:
            mate = forward[backward[j]]
            if abs(edge[mate, 0] - edge[j, 0]) + abs(edge[mate, 1] - edge[j, 1]) < 2 * SPACING:
                continue
        # Sampling alone puts neighbours up to a spacing apart along the edge.
        aside = max(abs(dx * ny - dy * nx) - SPACING, 0.0)
        samples[n], points[n], distances[n] = i, j, ((dx * nx + dy * ny) ** 2 + aside**2) ** 0.5
        cosines[n] = nx * normals[i, 0] + ny * normals[i, 1]
        n += 1
    return samples[:n], points[:n], distances[:n], cosines[:n]


@kernel
def _match(
    points: Floats, view: _View, turn: float
) -> tuple[tuple[Floats, Floats, Floats, Ints, Floats], tuple[Ints, Ints, Floats, Floats]]:
    """The outline of the proxy's `points`, and its pairs."""
    matrix, (width, height), topology, seen, known = view
    model = sample_outline(project(points, matrix), topology, float(SPACING), width, height)
    return model, _pair_up((model[0], model[1]), seen, known, turn)


@kernel
def _rows(
    vertices: Floats,
    view: _View,
    turn: float,
    seen: tuple[Floats, Floats],
    spreads: Floats,
    lengths: tuple[float, float, float],
    gain: float,
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    (_, _, _, ends, along), (samples, points, distances, cosines) = _match(vertices, view, turn)
    (edge_planes, trust), (noise, pixel, robust_scale) = seen, lengths
    most, n = len(samples), 0
    corners, shares, planes = (
        np.empty((most, 2), np.int32),
        np.empty((most, 2)),
        np.empty((most, 4)),
    )
    weights, tolerances = np.empty(most), np.empty(most)
    for k in range(most):
        i, j = samples[k], points[k]
        variance = noise**2 + spreads[ends[i, 0]] ** 2
        tolerances[n] = _TOLERANCE * variance**0.5
        if cosines[k] > 0.2 and distances[k] * pixel < _REACH * (tolerances[n] + robust_scale):
            corners[n, 0], corners[n, 1] = ends[i, 0], ends[i, 1]
            shares[n, 0], shares[n, 1] = 1 - along[i], along[i]
            for c in range(4):
                planes[n, c] = edge_planes[j, c]
            weights[n] = gain * trust[j] * cosines[k] / variance
            n += 1
    return corners[:n], shares[:n], planes[:n], weights[:n], tolerances[:n]


@dataclass(frozen=True, eq=False)
class Matches:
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
        self, body_model: BodyModel, roi: RoiCamera, silhouette: Silhouette, spreads: Floats
    ) -> None:
        """`spreads` (P,) is how far each vertex strays from the template, in metres."""
        self.body_model, self.roi, self.silhouette, self.spreads = (
            body_model,
            roi,
            silhouette,
            spreads,
        )
        self.contour = contour = silhouette.contour
        pixels = math.hypot(_PIXEL_NOISE, silhouette.blur)
        self.noise = math.hypot(pixels * roi.pixel, _SHAPE_NOISE * body_model.unit)
        seen = np.ascontiguousarray(contour.pixels), np.ascontiguousarray(contour.normals)
        self._view = (
            roi.matrix,
            roi.size,
            body_model.proxy.topology.arrays,
            seen,
            silhouette.known,
        )

    def match(self, points: Floats, robust_scale: float = 0.0) -> Matches:
        """With the proxy's vertices at `points` (P, 3)."""
        model, pairs = _match(points, self._view, self._turn(robust_scale))
        return Matches(Outline(*model), *pairs)

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        pixel = self.roi.pixel
        rows = _rows(
            posed.points(skin),
            self._view,
            self._turn(robust_scale),
            (self.contour.planes, self.contour.weight),
            self.spreads,
            (self.noise, pixel, float(robust_scale)),
            SPACING * pixel / (_CORRELATED * self.body_model.unit),
        )
        return Constraints(skin, *rows)

    def _turn(self, robust_scale: float) -> float:
        return (_TURN_COST * self.body_model.unit + robust_scale) / (2**0.5 * self.roi.pixel)


class ContourCue(Cue):
    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        name = context.actor.name
        self.views = {
            view_crop.name: ContourTerm(
                context.body_model, view_crop.roi, view_crop.silhouettes[name], context.spreads
            )
            for view_crop in context.view_crops
            if name in view_crop.silhouettes
        }

    def enough(self) -> list[ContourTerm]:
        """The views that do for rough work."""
        view_crops = view_subset(self.context.view_crops, self.context.frame)
        return [
            self.views[view_crop.name] for view_crop in view_crops if view_crop.name in self.views
        ]

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        return list(self.enough() if rough else self.views.values())

    def surface_terms(self, posed: PosedSkeleton) -> list[Term]:
        """Here the cloth's straying is what is solved for, not noise."""
        terms = [copy(term) for term in self.views.values()]
        for term in terms:
            term.spreads = np.zeros_like(term.spreads)
        return list(terms)
