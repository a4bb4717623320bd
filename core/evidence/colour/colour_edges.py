"""The actor's contour with no mask: edges near the body's outline that have its colours inside
and the background's outside."""

from dataclasses import replace

import cv2
import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats, Image, Ints
from ...geometry.outline import Outline
from ..silhouettes.contours import SPACING, Contour
from ..silhouettes.silhouette import Silhouette
from .mixtures import FARTHEST
from .view_colours import ViewColours

_SIDE = 4  # pixels on either side of an edge that are compared
_CONTRAST = 8.0  # levels a pixel at which an edge is half believed
_CHROMA = np.array([1.0, 2.0, 2.0], np.float32)
_CONSISTENT = 0.2  # by which the inside must be more like the body than the outside
_OFF_THE_BODY = 0.3  # likeness inside an outline below which it is known to be wrong
_FALLBACK_TRUST = 0.3
_FOREIGN = 0.6  # of τ
_NO_CONTOUR = Contour(np.zeros((0, 2)), np.zeros((0, 2)), np.zeros((0, 4)), np.zeros(0))


def find_edges(model: ViewColours, outline: Outline, triangles: Ints, reach: int) -> Silhouette:
    """Looks `reach` pixels along each sample's normal; `triangles` (N,) are the samples' own.

    The silhouette has no cover, and is unknown where the body and the background look alike.
    """
    roi, known = model.roi, model.known.copy()
    if not len(outline):
        return Silhouette(0 * known, known, _NO_CONTOUR)
    steps = np.arange(-reach - _SIDE, reach + _SIDE + 1)
    places = outline.pixels[:, None] + steps[:, None] * outline.normals[:, None]
    aside = outline.normals[:, None, ::-1] * (1, -1)
    left, colours, right = (_sampled(model.colours, places + k * aside) for k in (-1, 0, 1))
    x, y = np.moveaxis(np.clip(places + 0.5, 0, np.subtract(roi.size, 1)).astype(int), -1, 0)
    likeness = model.likeness(colours, x, y, np.broadcast_to(triangles[:, None], x.shape))
    sums = np.cumsum(np.pad(likeness, ((0, 0), (1, 0))), axis=1)
    means = (sums[:, _SIDE:] - sums[:, :-_SIDE]) / _SIDE
    inner, outer = means[:, : 2 * reach + 1], means[:, _SIDE + 1 :]

    smooth = (left.astype(np.float32) + colours + right) / 3
    across = np.sqrt((((smooth[:, 2:] - smooth[:, :-2]) / 2) ** 2) @ _CHROMA)
    before, slope, after = (across[:, _SIDE - 2 + k :][:, : 2 * reach + 1] for k in range(3))
    along = ((right.astype(np.float32) - left)[:, _SIDE:-_SIDE] / 2) ** 2 @ _CHROMA
    strength = slope**2 / (slope**2 + 2 * along + _CONTRAST**2)
    scores = strength * (inner - outer) * (slope >= before) * (slope > after)
    scores *= (inner - outer > _CONSISTENT) & (known[y, x][:, _SIDE:-_SIDE] > 0)
    best = (scores / (1 + (steps[_SIDE:-_SIDE] / reach) ** 2)).argmax(1)
    found = np.flatnonzero(scores[np.arange(len(best)), best] > 0)

    at = found, best[found]
    peak = (after[at] - before[at]) / (2 * (2 * slope[at] - before[at] - after[at]))
    normals = outline.normals[found]
    pixels = outline.pixels[found] + (best[found] - reach + peak)[:, None] * normals
    trust = np.minimum(2 * scores[at], 1).astype(float)
    # With no edge, an outline is either camouflaged or out in the background.
    vague = (scores.max(1) <= 0) & (inner[:, reach] > _OFF_THE_BODY)
    for pixel in np.rint(outline.pixels[vague]).astype(int).tolist():
        cv2.circle(known, pixel, SPACING - 1, (0,), -1)
    contour = Contour(pixels, normals, roi.planes(pixels, normals), trust)
    return Silhouette(np.zeros_like(known), known, contour)


def unlike_background(model: ViewColours) -> Silhouette:
    """All that does not look like the background, with no contour."""
    y, x = np.indices(model.known.shape)
    foreign = model.from_background(model.colours, x, y) > _FOREIGN * FARTHEST
    return Silhouette(foreign * np.uint8(255), model.known, _NO_CONTOUR)


def _sampled(picture: Image, places: Floats) -> Image:
    x, y = np.moveaxis(places.astype(np.float32), -1, 0)
    return cv2.remap(picture, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def completed(edges: Silhouette, rough: Silhouette, reach: float) -> Silhouette:
    """The edges, and a rougher silhouette's contour wherever none is within `reach` pixels."""
    if not len(edges.contour):
        return rough
    gaps = cKDTree(edges.contour.pixels).query(rough.contour.pixels)[0] > reach
    rest = rough.contour.take(np.flatnonzero(gaps))
    rest = replace(rest, weight=_FALLBACK_TRUST * rest.weight)
    return Silhouette(rough.cover, edges.known | rough.known, Contour.joined([edges.contour, rest]))
