"""Depth ordering of the actors in a view, and the split of a shared silhouette among them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image, Ints
from ...body.body_model import PosedBody
from ...geometry.outline import project
from ...geometry.raster import Raster
from ...geometry.roi_camera import RoiCamera
from ...jit import kernel
from .contours import Contour, find_contour
from .silhouette import Silhouette

_INNER_EDGE_WEIGHT = 0.3  # of an edge between two people, relative to an outer edge
_DEPTH_MARGIN = 0.02  # metres by which an actor must be nearer to count as in front
_KERNEL_3X3 = np.ones((3, 3), np.uint8)
_KERNEL_5X5 = np.ones((5, 5), np.uint8)


@kernel
def _nearest_actors(depths: Floats, distances: Floats, reach: float) -> tuple[Ints, Bools]:
    """Per cell: the front actor, or else the closest; and whether another is within `reach`."""
    count, height, width = depths.shape
    nearest, shared = np.zeros((height, width), np.int32), np.zeros((height, width), np.bool_)
    for y in range(height):
        for x in range(width):
            best, second = 0, np.float32(np.inf)
            for k in range(1, count):
                distance, best_distance = distances[k, y, x], distances[best, y, x]
                second = min(second, max(distance, best_distance))
                if distance < best_distance or (
                    distance == best_distance and depths[k, y, x] < depths[best, y, x]
                ):
                    best = k
            nearest[y, x], shared[y, x] = best, second < distances[best, y, x] + reach
    return nearest, shared


@kernel
def _occlusion_masks(
    near_depths: Floats, owners: Ints, covered: Bools, actor: int, margin: float
) -> tuple[Image, Image]:
    """Two masks of the other actors' cells: this actor is not clearly in front; it is."""
    hidden, in_front = np.zeros(owners.shape, np.uint8), np.zeros(owners.shape, np.uint8)
    for y in range(owners.shape[0]):
        for x in range(owners.shape[1]):
            if covered[y, x] and owners[y, x] != actor:
                if near_depths[actor, y, x] < near_depths[owners[y, x], y, x] - margin:
                    in_front[y, x] = 255
                else:
                    hidden[y, x] = 255
    return hidden, in_front


class DepthLayers:
    """Each actor's depth map and distance transform, at every `step`-th pixel (cell) of an ROI.

    `depths`, `near_depths` and `distances` are (K, h, w) metres for K actors. `nearest` (h, w) is
    each cell's actor, and `shared` (h, w) is true where another might own it, given that a body may
    be off by `reach` metres.
    """

    def __init__(
        self,
        roi: RoiCamera,
        present_actors: Sequence[PosedBody],
        step: int,
        coarse: bool,
        reach: float,
    ) -> None:
        self.roi, self.step, self.reach = roi, step, reach
        self.matrix = roi.matrix / [[step], [step], [1]]
        width, height = roi.size[0] // step, roi.size[1] // step
        self.depths, self.near_depths, self.distances = np.empty(
            (3, len(present_actors), height, width), np.float32
        )
        self._faces, self._limbs = [], []
        for index, actor in enumerate(present_actors):
            body_model = actor.body_model
            proxy = body_model.coarse if coarse else body_model.proxy
            points = actor.posed.points(proxy.skin) if coarse else actor.points
            raster = Raster((width, height)).draw(
                project(points, self.matrix), proxy.topology.triangles
            )
            self.depths[index] = raster.depths  # infinite off the actor
            # Minimum over a neighbourhood, so that a cell just off an actor has that actor's depth.
            self.near_depths[index] = cv2.erode(raster.depths, _KERNEL_5X5)
            self.distances[index] = cv2.distanceTransform(
                (raster.faces < 0).view(np.uint8), cv2.DIST_L2, 3
            )
            self._faces.append(raster.faces)
            self._limbs.append(
                np.append(body_model.limbs_of(proxy)[proxy.topology.triangles[:, 0]], -1).astype(
                    np.int32
                )
            )
        np.minimum(self.distances, width + height, out=self.distances)
        self.distances *= np.float32(step * roi.pixel)
        self.nearest, self.shared = _nearest_actors(self.depths, self.distances, float(reach))

    def parts(self, actor: int, cells: Any) -> Ints:
        """The actor's bone at `cells`, any index into (h, w); -1 off the actor."""
        return self._limbs[actor][self._faces[actor][cells]]

    def cells(self, pixels: Floats) -> tuple[Ints, Ints]:
        """Rows and columns of the cells at ROI pixels (N, 2)."""
        x, y = (
            np.clip(np.rint(pixels / self.step), 0, np.subtract(self.depths.shape[:0:-1], 1))
            .astype(int)
            .T
        )
        return y, x

    def enlarged(self, cells: Image) -> Image:
        """Upsample (h, w) to the ROI's (H, W)."""
        return cv2.resize(cells, self.roi.size, interpolation=cv2.INTER_NEAREST)

    def behind_others(self, actor: int) -> Bools:
        """(h, w): where another actor is in front of this one, or alone."""
        return np.delete(self.near_depths, actor, axis=0).min(0) < self.near_depths[actor]


def actor_silhouette(
    foreground: Silhouette, layers: DepthLayers, owners: Ints, actor: int, inner: bool
) -> Silhouette:
    """One actor's silhouette, given the owner (h, w) of every cell in and round the foreground.

    With `inner`, an edge between two people is added to the nearer one's contour.
    """
    outer, step, roi = foreground.contour, layers.step, layers.roi
    covered = foreground.cover[::step, ::step] > 127
    hidden, in_front = _occlusion_masks(layers.near_depths, owners, covered, actor, _DEPTH_MARGIN)
    # Without the inner edges, an outline across another person has nothing to match.
    hidden = cv2.dilate(hidden, _KERNEL_3X3) if inner else hidden | in_front
    valid = cv2.subtract(foreground.known, layers.enlarged(hidden))
    contour = outer.take(
        np.flatnonzero(owners[layers.cells(outer.pixels - step * outer.normals)] == actor)
    )
    if inner and in_front.any():
        owned = cv2.blur(cv2.compare(owners, actor, cv2.CMP_EQ), (3, 3))
        inner_region = cv2.subtract(
            cv2.dilate(in_front, _KERNEL_5X5) & cv2.erode(covered.view(np.uint8), _KERNEL_3X3),
            hidden,
        )
        inner_contour = find_contour(owned, inner_region, roi, step)
        contour = Contour.joined(
            [contour, replace(inner_contour, weight=inner_contour.weight * _INNER_EDGE_WEIGHT)]
        )
    return Silhouette(foreground.cover, valid, contour, foreground.blur)


def mark_unknown(silhouette: Silhouette, layers: DepthLayers, unknown: Bools) -> Silhouette:
    """The silhouette with the `unknown` cells (h, w) invalid, and no contour there."""
    contour = silhouette.contour.take(
        np.flatnonzero(~unknown[layers.cells(silhouette.contour.pixels)])
    )
    valid = cv2.subtract(silhouette.known, layers.enlarged(unknown * np.uint8(255)))
    return replace(silhouette, known=valid, contour=contour)
