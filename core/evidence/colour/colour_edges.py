"""Finds the actor's contour without a mask, from colour edges near the body's outline.

An edge counts if it has the body's colours inside and the background's outside.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats, Image, Ints
from ...geometry.outline import Outline
from ..silhouettes.contours import SPACING, Contour
from ..silhouettes.silhouette import Silhouette
from .colour_mixtures import MAX_COLOUR_DISTANCE
from .view_colours import ViewColours

_CHANNEL_WEIGHTS = np.array([1.0, 2.0, 2.0], np.float32)  # of squared Y, Cr and Cb gradients
_NO_CONTOUR = Contour(np.zeros((0, 2)), np.zeros((0, 2)), np.zeros((0, 4)), np.zeros(0))


@dataclass(frozen=True)
class ColourEdgeOptions:
    """Tuning of colour edge detection. For likeness, see `ViewColours.likeness`."""

    side_width: int = 4  # pixels on either side of an edge that are compared
    half_strength_gradient: float = 8.0  # 8-bit levels per pixel
    min_likeness_step: float = 0.2  # by which the inside must exceed the outside in likeness
    min_body_likeness: float = 0.3  # inside an outline; below this the outline is wrong
    fallback_weight: float = 0.3  # of the rough contour's points, where they fill gaps
    foreground_distance: float = 0.6  # from the background's colours, as a fraction of τ


_OPTIONS = ColourEdgeOptions()


def find_edges(
    model: ViewColours, outline: Outline, triangles: Ints, search_radius: int
) -> Silhouette:
    """Search `search_radius` pixels along each outline sample's normal for the best edge.

    `triangles` (N,) are the samples' coarse triangles. The silhouette has an empty cover, and is
    unknown where the body and the background look alike.
    """
    roi, valid = model.roi, model.known.copy()
    if not len(outline):
        return Silhouette(0 * valid, valid, _NO_CONTOUR)
    steps = np.arange(-search_radius - _OPTIONS.side_width, search_radius + _OPTIONS.side_width + 1)
    positions = outline.pixels[:, None] + steps[:, None] * outline.normals[:, None]
    tangents = outline.normals[:, None, ::-1] * (1, -1)
    left, colours, right = (_bilinear(model.colours, positions + k * tangents) for k in (-1, 0, 1))
    x, y = np.moveaxis(np.clip(positions + 0.5, 0, np.subtract(roi.size, 1)).astype(int), -1, 0)
    likeness = model.likeness(colours, x, y, np.broadcast_to(triangles[:, None], x.shape))
    sums = np.cumsum(np.pad(likeness, ((0, 0), (1, 0))), axis=1)
    means = (sums[:, _OPTIONS.side_width :] - sums[:, : -_OPTIONS.side_width]) / _OPTIONS.side_width
    inner, outer = means[:, : 2 * search_radius + 1], means[:, _OPTIONS.side_width + 1 :]

    smooth = (left.astype(np.float32) + colours + right) / 3
    normal_gradients = np.sqrt((((smooth[:, 2:] - smooth[:, :-2]) / 2) ** 2) @ _CHANNEL_WEIGHTS)
    before, gradient, after = (
        normal_gradients[:, _OPTIONS.side_width - 2 + k :][:, : 2 * search_radius + 1]
        for k in range(3)
    )
    tangent_gradient_sq = (
        (right.astype(np.float32) - left)[:, _OPTIONS.side_width : -_OPTIONS.side_width] / 2
    ) ** 2 @ _CHANNEL_WEIGHTS
    strength = gradient**2 / (
        gradient**2 + 2 * tangent_gradient_sq + _OPTIONS.half_strength_gradient**2
    )
    scores = strength * (inner - outer) * (gradient >= before) * (gradient > after)
    scores *= (inner - outer > _OPTIONS.min_likeness_step) & (
        valid[y, x][:, _OPTIONS.side_width : -_OPTIONS.side_width] > 0
    )
    best = (
        scores / (1 + (steps[_OPTIONS.side_width : -_OPTIONS.side_width] / search_radius) ** 2)
    ).argmax(1)
    found = np.flatnonzero(scores[np.arange(len(best)), best] > 0)

    at = found, best[found]
    subpixel_offset = (after[at] - before[at]) / (2 * (2 * gradient[at] - before[at] - after[at]))
    normals = outline.normals[found]
    pixels = (
        outline.pixels[found] + (best[found] - search_radius + subpixel_offset)[:, None] * normals
    )
    weights = np.minimum(2 * scores[at], 1).astype(float)
    # With no edge, an outline is either camouflaged or out in the background.
    camouflaged = (scores.max(1) <= 0) & (inner[:, search_radius] > _OPTIONS.min_body_likeness)
    for pixel in np.rint(outline.pixels[camouflaged]).astype(int).tolist():
        cv2.circle(valid, pixel, SPACING - 1, (0,), -1)
    contour = Contour(pixels, normals, roi.planes(pixels, normals), weights)
    return Silhouette(np.zeros_like(valid), valid, contour)


def background_difference(model: ViewColours) -> Silhouette:
    """A silhouette of the pixels that differ from the background model, with no contour."""
    y, x = np.indices(model.known.shape)
    foreground = (
        model.from_background(model.colours, x, y)
        > _OPTIONS.foreground_distance * MAX_COLOUR_DISTANCE
    )
    return Silhouette(foreground * np.uint8(255), model.known, _NO_CONTOUR)


def _bilinear(picture: Image, positions: Floats) -> Image:
    x, y = np.moveaxis(positions.astype(np.float32), -1, 0)
    return cv2.remap(picture, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def fill_contour_gaps(edges: Silhouette, rough: Silhouette, max_gap: float) -> Silhouette:
    """The edges, plus a rougher silhouette's contour wherever none is within `max_gap` pixels."""
    if not len(edges.contour):
        return rough
    gaps = cKDTree(edges.contour.pixels).query(rough.contour.pixels)[0] > max_gap
    fallback = rough.contour.take(np.flatnonzero(gaps))
    fallback = replace(fallback, weight=_OPTIONS.fallback_weight * fallback.weight)
    return Silhouette(
        rough.cover, edges.known | rough.known, Contour.joined([edges.contour, fallback])
    )
