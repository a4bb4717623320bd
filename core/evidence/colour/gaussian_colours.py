"""Samples a view's colours under each Gaussian of the body, and learns their colours from that.

A palette (G, 4) holds each Gaussian's blue, green and red, divided by the illuminant, and its mean
match score, which is 0 for a Gaussian that has no colour yet.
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

_DOWNSAMPLING = 4  # ROI pixels per pixel of the depth buffer
_BIN_SIZE = 0.06  # of the colour histogram, in the HSV cone
_BINS = (32, 32, 14)  # along each axis of the cone
# Sample positions in the unit disc, on a golden-angle spiral.
_ANGLES = np.arange(12) * np.pi * (3 - 5**0.5)
_DISC = np.sqrt(np.linspace(0, 0.7, 12))[:, None] * np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], 1)


@dataclass(frozen=True)
class GaussianColourOptions:
    """Tuning of colour sampling and learning. Lengths are for an adult."""

    occlusion_depth: float = 0.1  # metres behind another part at which a Gaussian is occluded
    background_margin: float = 0.06  # metres from the body beyond which all is background
    min_visible_fraction: float = 0.4  # of its samples, for a Gaussian to count as seen
    learning_rate: float = 0.1  # per frame
    min_match: float = 0.25  # mean match score below which a colour is estimated afresh
    borrowed_match: float = 0.2  # the score given to a colour copied from a neighbour
    min_sample_weight: float = 0.3  # mean weight of the samples needed to estimate a colour


_OPTIONS = GaussianColourOptions()


@dataclass(frozen=True, eq=False)
class GaussianColourSamples:
    """One view's colours at K points of each of the body's G Gaussians."""

    picture: ImageGaussians  # weighted for this actor
    odds: Floats  # per colour bin, the squared probability of being the actor's
    colours: Floats  # (G, K, 3) BGR, divided by the illuminant
    hsv: Floats  # the same in the HSV cone
    visible: Bools  # (G, K): on the Gaussian's own part of the body
    weights: Floats  # (G, K): near 0 if the surroundings have this colour too

    @property
    def seen(self) -> Bools:
        """(G,): whether enough of a Gaussian's samples are visible."""
        return self.visible.mean(1) > _OPTIONS.min_visible_fraction

    def _similarity(self, colours: Floats) -> Floats:
        differences = self.hsv - hsv_cone(colours)[:, None]
        return self.visible * wendland(np.sqrt(np.einsum("gkc,gkc->gk", differences, differences)))

    def match(self, colours: Floats) -> Floats:
        """(G,) from 0 to 1: the visible samples' mean similarity to BGR `colours` (G, 3)."""
        return self._similarity(colours).sum(1) / np.maximum(self.visible.sum(1), 1)

    def _mean_shift(self, colours: Floats) -> Floats:
        """(G, 3): one mean-shift step, weighted to follow lighting but not the background."""
        weights = (self._similarity(colours) * self.weights)[..., None]
        return ((weights * self.colours).sum(1) + 0.1 * colours) / (weights.sum(1) + 0.1)

    def dominant_colours(self, chosen: Bools) -> Floats:
        """Palette rows (n, 4) for the `chosen` (G,) Gaussians, from the mode of their samples."""
        parts = self.colours, self.hsv, self.visible, self.weights
        subset = GaussianColourSamples(self.picture, self.odds, *(part[chosen] for part in parts))
        distances = np.linalg.norm(subset.hsv[:, :, None] - subset.hsv[:, None], axis=-1)
        votes = (wendland(distances) * subset.weights[:, None]).sum(-1) * subset.weights
        colours = subset._mean_shift(subset.colours[np.arange(len(votes)), votes.argmax(1)])
        return np.column_stack([colours, subset.match(colours)])

    def adapted(self, palette: Floats, reliable: Bools) -> Floats:
        """The palette after one frame's learning. Only `reliable` (G,) Gaussians are updated."""
        now = np.column_stack([self._mean_shift(palette[:, :3]), self.match(palette[:, :3])])
        rates = _OPTIONS.learning_rate * (self.seen & reliable & (palette[:, 3] > 0))
        return (palette + rates[:, None] * (now - palette)).astype(np.float32)


def fill_palettes(
    body: GaussianBody,
    palettes: Sequence[Floats],
    views: Sequence[GaussianColourSamples],
    reliable: Bools | bool,
) -> list[Floats]:
    """The views' palettes with the missing and stale colours of `reliable` Gaussians filled in.

    One that lies on the background, as in a rough first pose, copies its nearest neighbour's.
    """
    filled = [palette.copy() for palette in palettes]
    for palette, view in zip(filled, views, strict=True):
        fresh = (
            view.seen
            & reliable
            & (palette[:, 3] < _OPTIONS.min_match)
            & (view.weights.mean(1) > _OPTIONS.min_sample_weight)
        )
        if fresh.any():
            palette[fresh] = view.dominant_colours(fresh)
    all_rows = np.concatenate([np.zeros((0, 4)), *filled])
    donors = np.flatnonzero(all_rows[:, 3] >= _OPTIONS.min_match)
    donor_views, gaussians = np.divmod(donors, len(body))
    rest, penalty = body.centres.rest, np.ptp(body.centres.rest, axis=0).max() / 20
    for index, palette in enumerate(filled if len(donors) else ()):
        blank = np.flatnonzero(palette[:, 3] == 0)
        costs = np.linalg.norm(rest[blank, None] - rest[gaussians], axis=-1)
        costs += penalty * (donor_views != index) + penalty * (
            body.limbs[blank, None] != body.limbs[gaussians]
        )
        palette[blank] = all_rows[donors[costs.argmin(1)]]
        palette[blank, 3] = _OPTIONS.borrowed_match
    return filled


def sample(
    view_crop: ViewCrop,
    picture: ImageGaussians,
    body: GaussianBody,
    actors: Sequence[PosedBody],
    odds: Floats | None = None,
) -> GaussianColourSamples:
    """Sample the colours of the first of the `actors`, whom the rest may occlude.

    To reuse the `odds` of an earlier sample of this view crop, pass that sample's `picture` too.
    """
    assert view_crop.colour is not None
    actor = actors[0]
    roi, unit = view_crop.roi, actor.body_model.unit
    raster = _rasterise(roi, actors)
    on_actor = (raster.faces >= 0) & (raster.faces < raster.starts[1])
    if odds is None:
        odds = _actor_probabilities(
            picture, on_actor, _OPTIONS.background_margin * unit / (_DOWNSAMPLING * roi.pixel)
        )
        picture = replace(picture, weights=odds[_bins(picture.colours)])
    screen = project(actor.posed.points(body.centres), roi.matrix)
    radii = body.radii * roi.focal / screen[:, 2]
    pixels = np.rint(screen[:, None, :2] + radii[:, None, None] * _DISC)
    clipped = np.clip(pixels, 0, np.subtract(roi.size, 1))
    x, y = np.moveaxis(clipped.astype(int), -1, 0)
    cells = y // _DOWNSAMPLING, x // _DOWNSAMPLING
    visible = (pixels == clipped).all(-1) & (roi.valid_mask[y, x] > 0) & on_actor[cells]
    visible &= (
        raster.depths[cells]
        > (screen[:, 2] - body.radii - _OPTIONS.occlusion_depth * unit)[:, None]
    )
    colours = (view_crop.colour[y, x] / picture.light).astype(np.float32)
    hsv = hsv_cone(colours)
    return GaussianColourSamples(picture, odds, colours, hsv, visible, visible * odds[_bins(hsv)])


def _rasterise(roi: RoiCamera, actors: Sequence[PosedBody]) -> Raster:
    raster = Raster((roi.size[0] // _DOWNSAMPLING, roi.size[1] // _DOWNSAMPLING))
    for actor in actors:
        coarse = actor.body_model.coarse
        screen = project(actor.posed.points(coarse.skin), roi.matrix)
        screen[:, :2] = (screen[:, :2] + 0.5) / _DOWNSAMPLING - 0.5
        raster.draw(screen, coarse.topology.triangles)
    return raster


def _actor_probabilities(picture: ImageGaussians, on_actor: Image, margin: float) -> Floats:
    """By bin: the squared probability that a colour is the actor's, not the surroundings'."""
    distances = cv2.distanceTransform((~on_actor).view(np.uint8), cv2.DIST_L2, 3)
    x, y = (picture.centres // _DOWNSAMPLING).astype(int).T
    bins, distances = _bins(picture.colours), distances[y, x]

    def density(chosen: Bools) -> Floats:
        areas = picture.radii[chosen] ** 2
        counts = np.bincount(bins[chosen], areas / (areas.sum() + 1), np.prod(_BINS))
        return gaussian_filter(counts.reshape(_BINS), 0.5, radius=1).ravel() + 1e-5

    inner, outer = density(distances == 0), density(distances > margin)
    return (inner / (inner + outer)) ** 2


def _bins(hsv: Floats) -> Ints:
    cells = (hsv / _BIN_SIZE + [_BINS[0] / 2, _BINS[1] / 2, 0]).astype(int)
    return np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), _BINS, mode="clip")
