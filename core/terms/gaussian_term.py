"""The sum-of-Gaussians term: colour overlap of body and image (Elhayek et al. 2015, section 4)."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Bools, Floats
from ..body.body_model import PosedBody
from ..body.gaussian_body import gaussian_body
from ..body.kinematics import PosedSkeleton
from ..evidence.colour.gaussian_colours import GaussianColourSamples, fill_palettes, sample
from ..evidence.colour.quad_tree import ImageGaussians, estimate_illuminant, hsv_cone, quad_tree
from ..evidence.roi.view_crop import ViewCrop
from ..job.records import DOUBTFUL
from ..thread_pool import parallel_map
from .overlap_term import OverlapTerm
from .support.constraints import Term
from .support.cue import Cue, FitScore
from .support.frame_context import FrameContext


@dataclass(frozen=True)
class GaussianOptions:
    """Scales and thresholds of the sum-of-Gaussians term. Lengths are for an adult."""

    position_sigma: float = 0.02  # metres, of a Gaussian from its target
    min_cell_size: float = 0.018  # metres: the side of the quad-tree's smallest cells
    rough_displacement: float = 0.06  # metres that a Gaussian may move in the rough round
    fine_displacement: float = 0.015  # and in the fine round
    radius_ratio: float = 0.7  # a Gaussian's radius over its sphere's
    min_match: float = 0.55  # of a Gaussian's mean colour match; below it, it is an outlier
    outlier_fraction: float = 0.45  # of a limb's Gaussians, at which its doubt is 1


_OPTIONS = GaussianOptions()

_image_gaussians: WeakKeyDictionary[ViewCrop, ImageGaussians] = WeakKeyDictionary()


class GaussianCue(Cue):
    """One `OverlapTerm` per view, with colours sampled in tracked poses as parts become visible.

    Each view has its own colours. They are relative to the image's illuminant, so they are
    invariant to changes of daylight or camera exposure.
    """

    weight = 1.0  # for a subclass to lower, beside sharper cues

    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        self._colours = context.state.cues.gaussian_colours
        self._body = gaussian_body(context.body_model)
        self._view_crops = [
            view_crop
            for view_crop in context.view_crops
            if view_crop.view_frame.picture is not None
        ]
        self._sampled: tuple[Floats, list[GaussianColourSamples]] | None = None
        parallel_map(
            self._decompose,
            [view_crop for view_crop in self._view_crops if view_crop not in _image_gaussians],
        )

    def _decompose(self, view_crop: ViewCrop) -> None:
        assert view_crop.view_frame.picture is not None and view_crop.colour is not None
        cell = np.log2(_OPTIONS.min_cell_size * self.context.body_model.unit / view_crop.roi.pixel)
        smallest = 2 ** int(np.clip(round(cell), 1, 3))
        illuminant = estimate_illuminant(view_crop.view_frame.picture)
        _image_gaussians[view_crop] = quad_tree(
            view_crop.colour, view_crop.roi.valid_mask, smallest, illuminant
        )

    def _palettes(self, posed: PosedSkeleton, valid: Bools | bool) -> list[Floats]:
        """Each view's colours (G, 4), with any that are missing or stale taken from this pose."""
        blank = np.zeros((len(self._body), 4), np.float32)
        stored = [self._colours.get(view_crop.name, blank) for view_crop in self._view_crops]
        return fill_palettes(self._body, stored, self._samples(posed), valid)

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        body, unit = self._body, self.context.body_model.unit
        max_displacement = (
            _OPTIONS.rough_displacement if rough else _OPTIONS.fine_displacement
        ) * unit
        palettes = [self._colours.get(view_crop.name) for view_crop in self._view_crops]
        if all(palette is None for palette in palettes):
            palettes = list(self._palettes(posed, True))

        def term(view: tuple[ViewCrop, GaussianColourSamples, Floats | None]) -> Term | None:
            view_crop, samples, palette = view
            if palette is None or not (used := samples.seen & (palette[:, 3] > 0)).any():
                return None
            centres = body.centres.take(np.flatnonzero(used))
            own = centres, _OPTIONS.radius_ratio * body.radii[used], hsv_cone(palette[used, :3])
            weight = self.weight / (_OPTIONS.position_sigma * unit) ** 2
            return OverlapTerm(view_crop.roi, samples.picture, own, posed, max_displacement, weight)

        # Visibility changes little between one frame's rounds.
        samples = self._sampled[1] if self._sampled and self.context.past else self._samples(posed)
        views = zip(self._view_crops, samples, palettes, strict=True)
        return [each for each in parallel_map(term, views) if each is not None]

    def score_fit(self, posed: PosedSkeleton) -> FitScore | None:
        """Scores each limb by the fraction of its Gaussians whose colours do not match."""
        body_model, body = self.context.body_model, self._body
        seen, outliers = np.zeros((2, len(body)))
        for view_crop, samples in zip(self._view_crops, self._samples(posed), strict=True):
            seen += samples.seen
            if (palette := self._colours.get(view_crop.name)) is not None:
                outliers += samples.seen & (
                    samples.match(palette[:, :3]) < _OPTIONS.min_match * palette[:, 3]
                )
        if not seen.any():
            return None
        counts, limb_outliers = (
            np.bincount(body.limbs, n, len(body_model.skeleton)) for n in (seen, outliers)
        )
        # A Gaussian loses its colour once it is about its own radius off.
        fit, outlier_ratio = (
            float(outliers @ body.radii / seen.sum()),
            float(outliers.sum() / seen.sum()),
        )
        return FitScore(
            limb_outliers / (counts + 2) / _OPTIONS.outlier_fraction,
            counts - limb_outliers,
            fit,
            outlier_ratio,
            outlier_ratio,
        )

    def learn(self, posed: PosedSkeleton, doubt: Floats) -> None:
        valid = doubt[self._body.limbs] < DOUBTFUL
        views = zip(
            self._view_crops, self._samples(posed), self._palettes(posed, valid), strict=True
        )
        for view_crop, samples, palette in views:
            self._colours[view_crop.name] = samples.adapted(palette, valid)

    def _samples(self, posed: PosedSkeleton) -> list[GaussianColourSamples]:
        if self._sampled and np.array_equal(self._sampled[0], posed.deforms):
            return self._sampled[1]
        context = self.context
        own = PosedBody(context.actor.name, context.body_model, posed, context.skin)
        actors = [own, *(each for each in context.present_actors.values() if each.name != own.name)]
        earlier = self._sampled[1] if self._sampled and context.past else None

        def samples(view: int) -> GaussianColourSamples:
            view_crop = self._view_crops[view]
            if earlier:
                return sample(
                    view_crop, earlier[view].picture, self._body, actors, earlier[view].odds
                )
            return sample(view_crop, _image_gaussians[view_crop], self._body, actors)

        self._sampled = posed.deforms, parallel_map(samples, range(len(self._view_crops)))
        return self._sampled[1]
