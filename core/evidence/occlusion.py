"""Who stands in front of whom in a view, and whose each contour is."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from ..arrays import Bools, Floats, Image, Ints
from ..model.figure import Placed
from ..model.outline import project
from ..model.raster import Raster
from ..model.window import Window
from .contours import Contour, find_contour
from .shot import Silhouette

_INNER_TRUST = 0.3  # of an edge between two people, against one with the background
_CLEARLY_NEARER = 0.02  # metres
_NEIGHBOURHOOD = np.ones((5, 5), np.uint8)  # cells


class Layers:
    """Each actor drawn alone, on a grid of every `step`-th pixel of a window. Arrays are (K, h, w)."""

    def __init__(self, window: Window, company: Sequence[Placed], step: int, coarse: bool) -> None:
        self.window, self.step = window, step
        self.matrix = window.matrix / [[step], [step], [1]]
        size = (window.size[0] // step, window.size[1] // step)
        depths, parts = [], []
        for actor in company:
            figure = actor.figure
            proxy = figure.coarse if coarse else figure.proxy
            points = actor.posed.points(proxy.skin) if coarse else actor.points
            raster = Raster(size).draw(project(points, self.matrix), proxy.topology.triangles)
            depths.append(raster.depths)
            parts.append(
                np.append(figure.limbs_of(proxy)[proxy.topology.triangles[:, 0]], -1).astype(
                    np.int32
                )[raster.faces]
            )
        self.depths, self.parts = np.array(depths), np.array(parts)  # inf and -1 off the actor
        cell = step * window.pixel
        self.distances: Floats = np.array(
            [cv2.distanceTransform((own < 0).view(np.uint8), cv2.DIST_L2, 3) for own in parts]
        ) * np.float32(cell)
        # Least over a neighbourhood, so that a pixel just off an actor has that actor's depth.
        self.near_depths = np.array([cv2.erode(depth, _NEIGHBOURHOOD) for depth in depths])

    def nearest(self) -> Ints:
        """(h, w): the actor in front at each cell, or else the closest beside it."""
        order = np.where(self.parts >= 0, -1 / self.depths, self.distances)
        owners, least = np.zeros(order.shape[1:], np.int32), order[0]
        for actor in range(1, len(order)):
            owners[order[actor] < least] = actor
            least = np.minimum(least, order[actor])
        return owners

    def cells(self, pixels: Floats) -> tuple[Ints, Ints]:
        """Rows and columns of the cells at window pixels (N, 2)."""
        x, y = (
            np.clip(np.rint(pixels / self.step), 0, np.subtract(self.depths.shape[:0:-1], 1))
            .astype(int)
            .T
        )
        return y, x

    def enlarged(self, cells: Bools) -> Image:
        """(h, w) → the window's (H, W), from 0 to 255."""
        # Enlarging puts a cell in the middle of its block; it belongs at the block's first pixel.
        height, width = np.multiply(cells.shape, self.step)
        shift = (self.step - 1) // 2
        large = cv2.resize(cells.view(np.uint8) * np.uint8(255), (width, height))
        return cv2.copyMakeBorder(large[shift:, shift:], 0, shift, 0, shift, cv2.BORDER_REPLICATE)

    def behind_others(self, actor: int) -> Bools:
        """(h, w): where another actor is in front of this one, or alone."""
        return np.delete(self.near_depths, actor, axis=0).min(0) < self.near_depths[actor]


def share_of(
    foreground: Silhouette, layers: Layers, owners: Ints, actor: int, inner: bool
) -> Silhouette:
    """One actor's silhouette, given the owner (h, w) of every cell in and round the foreground.

    An edge between two people, if `inner` ones are wanted, is the nearer one's.
    """
    own, outer, step = owners == actor, foreground.contour, layers.step
    owners_depths = np.take_along_axis(layers.near_depths, owners[None], axis=0)[0]
    in_front = layers.near_depths[actor] < owners_depths - _CLEARLY_NEARER
    mine = layers.enlarged(own)
    covered = foreground.cover[::step, ::step] > 127
    hidden = cv2.dilate((covered & ~own & ~in_front).view(np.uint8), np.ones((3, 3), np.uint8))
    known = foreground.known & cv2.compare(layers.enlarged(hidden.view(bool)), 128, cv2.CMP_LT)
    if not inner:  # without those edges, an outline across another person has nothing to match
        known &= cv2.compare(layers.enlarged(covered & ~own), 128, cv2.CMP_LT)
    contour = outer.take(np.flatnonzero(own[layers.cells(outer.pixels - step * outer.normals)]))
    if inner and (covered & ~own & in_front).any():
        within = cv2.erode(cv2.compare(foreground.cover, 127, cv2.CMP_GT), _NEIGHBOURHOOD) & known
        between = find_contour(mine, within, layers.window)
        pixels = between.pixels - (step % 2 == 0) / 2  # what `enlarged` could not shift
        between = Contour(
            pixels,
            between.normals,
            layers.window.planes(pixels, between.normals),
            between.trust * _INNER_TRUST,
        )
        contour = Contour.joined([contour, between])
    return Silhouette(cv2.min(foreground.cover, mine), known, contour, foreground.blur)


def without(silhouette: Silhouette, layers: Layers, unknown: Bools) -> Silhouette:
    """The silhouette, saying nothing at the `unknown` cells (h, w)."""
    contour = silhouette.contour.take(
        np.flatnonzero(~unknown[layers.cells(silhouette.contour.pixels)])
    )
    known = silhouette.known & cv2.compare(layers.enlarged(unknown), 128, cv2.CMP_LT)
    return replace(silhouette, known=known, contour=contour)
