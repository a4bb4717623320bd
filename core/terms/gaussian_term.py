"""The body's coloured Gaussians should overlap the pictures' (Elhayek et al. 2015, section 4)."""

from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Bools, Floats
from ..body.body_model import Placed
from ..body.gaussian_body import gaussian_body
from ..body.kinematics import Posed
from ..evidence.colour.gaussian_colours import Swatches, coloured, sample
from ..evidence.colour.quad_tree import ImageGaussians, hsv_cone, light_of, quad_tree
from ..evidence.roi.view_crop import Shot
from ..job.records import DOUBTFUL
from ..thread_pool import in_parallel
from .overlap_term import OverlapTerm
from .support.constraints import Term
from .support.cue import Cue, Moment, Verdict

# Metres on an adult:
_SPREAD = 0.02  # how far a Gaussian is expected to stray from its target
_CELL = 0.018  # the side of the picture's smallest squares
_ROUGH_TRAVEL, _FINE_TRAVEL = 0.06, 0.015

_WIDTH = 0.7  # a Gaussian's radius over its ball's
_MATCHED = 0.55  # of the usual match: less makes a Gaussian wrong
_WRONG_SHARE = 0.45  # of a limb's Gaussians, at which its doubt is 1
_COLOURS = "gaussians/"  # in the actor's memory, by view: blue, green, red, and the usual match

_pictures: WeakKeyDictionary[Shot, ImageGaussians] = WeakKeyDictionary()


class GaussianCue(Cue):
    """Each view keeps its own colours, taken from the tracked poses as parts come into sight.

    They are relative to the whole picture's light, so a cloud or a new exposure changes nothing.
    """

    trust = 1.0  # for a subclass to lower, beside sharper cues

    def __init__(self, moment: Moment) -> None:
        super().__init__(moment)
        self._body = gaussian_body(moment.figure)
        self._shots = [shot for shot in moment.shots if shot.exposure.picture is not None]
        self._sampled: tuple[Floats, list[Swatches]] | None = None
        in_parallel(self._decompose, [shot for shot in self._shots if shot not in _pictures])

    def _decompose(self, shot: Shot) -> None:
        assert shot.exposure.picture is not None and shot.colour is not None
        cell = np.log2(_CELL * self.moment.figure.unit / shot.window.pixel)
        smallest = 2 ** int(np.clip(round(cell), 1, 3))
        light = light_of(shot.exposure.picture)
        _pictures[shot] = quad_tree(shot.colour, shot.window.filmed, smallest, light)

    def _palettes(self, posed: Posed, sure: Bools | bool) -> list[Floats]:
        """Each view's colours (G, 4), with any that are missing or stale taken from this pose."""
        blank = np.zeros((len(self._body), 4), np.float32)
        known = [self.moment.memory.get(_COLOURS + shot.name, blank) for shot in self._shots]
        return coloured(self._body, known, self._swatches(posed), sure)

    def terms(self, posed: Posed, rough: bool) -> list[Term]:
        body, unit, memory = self._body, self.moment.figure.unit, self.moment.memory
        travel = (_ROUGH_TRAVEL if rough else _FINE_TRAVEL) * unit
        palettes = [memory.get(_COLOURS + shot.name) for shot in self._shots]
        if all(palette is None for palette in palettes):
            palettes = list(self._palettes(posed, True))

        def term(view: tuple[Shot, Swatches, Floats | None]) -> Term | None:
            shot, swatches, palette = view
            if palette is None or not (used := swatches.seen & (palette[:, 3] > 0)).any():
                return None
            centres = body.centres.take(np.flatnonzero(used))
            own = centres, _WIDTH * body.radii[used], hsv_cone(palette[used, :3])
            weight = self.trust / (_SPREAD * unit) ** 2
            return OverlapTerm(shot.window, swatches.picture, own, posed, travel, weight)

        # What is hidden changes little between one frame's rounds.
        swatches = self._sampled[1] if self._sampled and self.moment.past else self._swatches(posed)
        views = zip(self._shots, swatches, palettes, strict=True)
        return [each for each in in_parallel(term, views) if each is not None]

    def judge(self, posed: Posed) -> Verdict | None:
        """By the share of each limb's Gaussians whose colours are not there."""
        figure, body = self.moment.figure, self._body
        seen, wrong = np.zeros((2, len(body)))
        for shot, swatches in zip(self._shots, self._swatches(posed), strict=True):
            seen += swatches.seen
            if (palette := self.moment.memory.get(_COLOURS + shot.name)) is not None:
                wrong += swatches.seen & (swatches.match(palette[:, :3]) < _MATCHED * palette[:, 3])
        if not seen.any():
            return None
        counts, faults = (np.bincount(body.limbs, n, len(figure.skeleton)) for n in (seen, wrong))
        # A Gaussian loses its colour once it is about its own radius off.
        fit, share = float(wrong @ body.radii / seen.sum()), float(wrong.sum() / seen.sum())
        return Verdict(faults / (counts + 2) / _WRONG_SHARE, counts - faults, fit, share, share)

    def learn(self, posed: Posed, doubt: Floats) -> None:
        sure = doubt[self._body.limbs] < DOUBTFUL
        views = zip(self._shots, self._swatches(posed), self._palettes(posed, sure), strict=True)
        for shot, swatches, palette in views:
            self.moment.memory[_COLOURS + shot.name] = swatches.adapted(palette, sure)

    def _swatches(self, posed: Posed) -> list[Swatches]:
        if self._sampled and np.array_equal(self._sampled[0], posed.deforms):
            return self._sampled[1]
        moment = self.moment
        own = Placed(moment.actor.name, moment.figure, posed, moment.skin)
        actors = [own, *(each for each in moment.company.values() if each.name != own.name)]
        earlier = self._sampled[1] if self._sampled and moment.past else None

        def swatches(view: int) -> Swatches:
            shot = self._shots[view]
            if earlier:
                return sample(shot, earlier[view].picture, self._body, actors, earlier[view].odds)
            return sample(shot, _pictures[shot], self._body, actors)

        self._sampled = posed.deforms, in_parallel(swatches, range(len(self._shots)))
        return self._sampled[1]
