"""The colours that a view shows under each of a body's Gaussians, and learning from them.

A palette (G, 4) holds each Gaussian's blue, green and red, with the light divided out, and how well
that colour usually matches; 0 for one that has no colour yet.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter

from ...arrays import Bools, Floats, Image, Ints
from ...body.body_model import PosedBody
from ...body.gaussian_body import GaussianBody
from ...geometry.outline import project
from ...geometry.raster import Raster
from ...geometry.roi_camera import RoiCamera
from ..roi.view_crop import ViewCrop
from .quad_tree import ImageGaussians, hsv_cone, wendland

_HIDDEN = 0.1  # metres on an adult; behind another part by this much, a Gaussian is not seen
_CLEAR = 0.06  # and this far from the body, the picture is background
_SHRINK = 4  # pixels of a window to one of the depth buffer
_SEEN = 0.4  # of a Gaussian's samples
_LEARNING = 0.1  # a frame
_STALE, _BORROWED = 0.25, 0.2  # usual matches: below the first, a colour is taken afresh
_DISTINCT = 0.3  # the mean weight of samples that are good for a colour
_BIN, _BINS = 0.06, (32, 32, 14)  # of the HSV cone

_TURNS = np.arange(12) * np.pi * (3 - 5**0.5)
_DISC = np.sqrt(np.linspace(0, 0.7, 12))[:, None] * np.stack([np.cos(_TURNS), np.sin(_TURNS)], 1)


@dataclass(frozen=True, eq=False)
class GaussianColourSamples:
    """One view, at K points of each of the body's Gaussians."""

    picture: ImageGaussians  # weighed for this actor
    odds: Floats  # the weight of each bin of colours
    colours: Floats  # (G, K, 3) BGR, with the light divided out
    tints: Floats  # the same in the HSV cone
    shown: Bools  # (G, K): on the Gaussian's own part of the body
    weights: Floats  # (G, K): near 0 if the surroundings have this colour too

    @property
    def seen(self) -> Bools:
        return self.shown.mean(1) > _SEEN

    def _likeness(self, colours: Floats) -> Floats:
        apart = self.tints - hsv_cone(colours)[:, None]
        return self.shown * wendland(np.sqrt(np.einsum("gkc,gkc->gk", apart, apart)))

    def match(self, colours: Floats) -> Floats:
        """(G,) from 0 to 1, with each Gaussian's BGR colour (G, 3)."""
        return self._likeness(colours).sum(1) / np.maximum(self.shown.sum(1), 1)

    def _mean_like(self, colours: Floats) -> Floats:
        """(G, 3): one step of mean shift, which follows the light but not onto the background."""
        weights = (self._likeness(colours) * self.weights)[..., None]
        return ((weights * self.colours).sum(1) + 0.1 * colours) / (weights.sum(1) + 0.1)

    def commonest(self, chosen: Bools) -> Floats:
        """The palette's rows for these Gaussians."""
        parts = self.colours, self.tints, self.shown, self.weights
        own = GaussianColourSamples(self.picture, self.odds, *(part[chosen] for part in parts))
        apart = np.linalg.norm(own.tints[:, :, None] - own.tints[:, None], axis=-1)
        votes = (wendland(apart) * own.weights[:, None]).sum(-1) * own.weights
        colours = own._mean_like(own.colours[np.arange(len(votes)), votes.argmax(1)])
        return np.column_stack([colours, own.match(colours)])

    def adapted(self, palette: Floats, sure: Bools) -> Floats:
        """The palette a frame later. Only Gaussians that are `sure` (G,) of their place learn."""
        now = np.column_stack([self._mean_like(palette[:, :3]), self.match(palette[:, :3])])
        rates = _LEARNING * (self.seen & sure & (palette[:, 3] > 0))
        return (palette + rates[:, None] * (now - palette)).astype(np.float32)


def coloured(
    body: GaussianBody,
    palettes: Sequence[Floats],
    views: Sequence[GaussianColourSamples],
    sure: Bools | bool,
) -> list[Floats]:
    """The views' palettes with the missing and stale colours of `sure` Gaussians filled in.

    One that lies on the background, as in a rough first pose, borrows from its nearest neighbour.
    """
    filled = [palette.copy() for palette in palettes]
    for palette, view in zip(filled, views, strict=True):
        fresh = view.seen & sure & (palette[:, 3] < _STALE) & (view.weights.mean(1) > _DISTINCT)
        if fresh.any():
            palette[fresh] = view.commonest(fresh)
    everything = np.concatenate([np.zeros((0, 4)), *filled])
    lenders = np.flatnonzero(everything[:, 3] >= _STALE)
    lender_views, gaussians = np.divmod(lenders, len(body))
    rest, step = body.centres.rest, np.ptp(body.centres.rest, axis=0).max() / 20
    for index, palette in enumerate(filled if len(lenders) else ()):
        blank = np.flatnonzero(palette[:, 3] == 0)
        far = np.linalg.norm(rest[blank, None] - rest[gaussians], axis=-1)
        far += step * (lender_views != index) + step * (
            body.limbs[blank, None] != body.limbs[gaussians]
        )
        palette[blank] = everything[lenders[far.argmin(1)]]
        palette[blank, 3] = _BORROWED
    return filled


def sample(
    view_crop: ViewCrop,
    picture: ImageGaussians,
    body: GaussianBody,
    actors: Sequence[PosedBody],
    odds: Floats | None = None,
) -> GaussianColourSamples:
    """Of the first of the `actors`, whom the rest may hide.

    With the `odds` of an earlier sample of this shot, `picture` is that sample's.
    """
    assert view_crop.colour is not None
    own = actors[0]
    roi, unit = view_crop.roi, own.body_model.unit
    raster = _drawn(roi, actors)
    on_actor = (raster.faces >= 0) & (raster.faces < raster.starts[1])
    if odds is None:
        odds = _colour_odds(picture, on_actor, _CLEAR * unit / (_SHRINK * roi.pixel))
        picture = replace(picture, weights=odds[_bins(picture.colours)])
    screen = project(own.posed.points(body.centres), roi.matrix)
    radii = body.radii * roi.focal / screen[:, 2]
    spots = np.rint(screen[:, None, :2] + radii[:, None, None] * _DISC)
    inside = np.clip(spots, 0, np.subtract(roi.size, 1))
    x, y = np.moveaxis(inside.astype(int), -1, 0)
    cells = y // _SHRINK, x // _SHRINK
    shown = (spots == inside).all(-1) & (roi.filmed[y, x] > 0) & on_actor[cells]
    shown &= raster.depths[cells] > (screen[:, 2] - body.radii - _HIDDEN * unit)[:, None]
    colours = (view_crop.colour[y, x] / picture.light).astype(np.float32)
    tints = hsv_cone(colours)
    return GaussianColourSamples(picture, odds, colours, tints, shown, shown * odds[_bins(tints)])


def _drawn(roi: RoiCamera, actors: Sequence[PosedBody]) -> Raster:
    raster = Raster((roi.size[0] // _SHRINK, roi.size[1] // _SHRINK))
    for actor in actors:
        coarse = actor.body_model.coarse
        screen = project(actor.posed.points(coarse.skin), roi.matrix)
        screen[:, :2] = (screen[:, :2] + 0.5) / _SHRINK - 0.5
        raster.draw(screen, coarse.topology.triangles)
    return raster


def _colour_odds(picture: ImageGaussians, on_actor: Image, clear: float) -> Floats:
    """By bin: the probability that a colour is the actor's rather than the surroundings'."""
    away = cv2.distanceTransform((~on_actor).view(np.uint8), cv2.DIST_L2, 3)
    x, y = (picture.centres // _SHRINK).astype(int).T
    bins, away = _bins(picture.colours), away[y, x]

    def density(chosen: Bools) -> Floats:
        areas = picture.radii[chosen] ** 2
        counts = np.bincount(bins[chosen], areas / (areas.sum() + 1), np.prod(_BINS))
        return gaussian_filter(counts.reshape(_BINS), 0.5, radius=1).ravel() + 1e-5

    inner, outer = density(away == 0), density(away > clear)
    return (inner / (inner + outer)) ** 2


def _bins(tints: Floats) -> Ints:
    cells = (tints / _BIN + [_BINS[0] / 2, _BINS[1] / 2, 0]).astype(int)
    return np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), _BINS, mode="clip")
