"""Gives each foreground pixel to an actor, by colour and by where the bodies are expected.

P(pixel | actor) = Σ over parts of P(colour | part)·P(part is here), and a graph cut weighs that
against the picture's edges. Only pixels that two actors could claim are looked at.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ..arrays import Floats, Image, Ints
from ..body.body_model import PosedBody
from ..evidence.colour.colour_mixtures import densities, unknown_mixtures, update_mixtures
from ..evidence.roi.view_crop import ViewCrop
from ..evidence.silhouettes.occlusion import DepthLayers, actor_silhouette, mark_unknown
from ..evidence.silhouettes.shape_prior import ShapeSamples
from ..solvers.annealing import boltzmann_weights
from ..solvers.graph_cut import cut
from ..terms.support.actor_state import SegmentationState
from ..thread_pool import parallel_map

_SAMPLES = 8
_APRON = 8  # cells
_OFF_CHANCE = 0.01  # that a pixel is an actor's although no pose puts the actor there
_COLOUR_POWER = 0.6  # neighbouring pixels' colours are not independent evidence
_DECIDED = 6.0  # log-odds from which a pixel needs no graph cut
_LEARNT_VIEWS = 6


@dataclass(frozen=True)
class Fineness:
    step: int  # window pixels to a cell
    reach: float  # metres by which a body may be off
    sampled: bool  # the poses are only predictions: draw many round them


ROUGH, FINE, FINAL = Fineness(4, 0.15, True), Fineness(2, 0.04, False), Fineness(1, 0.025, False)


class _View:
    def __init__(
        self, view_crop: ViewCrop, present_actors: Sequence[PosedBody], fineness: Fineness
    ) -> None:
        self.view_crop, step = view_crop, fineness.step
        reach = fineness.reach * max(actor.body_model.unit for actor in present_actors)
        self.layers = layers = DepthLayers(
            view_crop.roi, present_actors, step, fineness.sampled, reach
        )
        self.owners = layers.nearest.copy()

        self.covered = self.clear = self.contested = np.zeros(self.owners.shape, bool)
        if view_crop.foreground:
            cover, known = (
                view_crop.foreground.cover[::step, ::step],
                view_crop.foreground.known[::step, ::step],
            )
            self.covered, self.clear = (cover > 127) & (known > 0), (cover <= 127) & (known > 0)
            self.contested = self.covered & layers.shared
        self.drawn: Ints | None = None  # the samples' parts, in the box round what is contested
        x, y, width, height = cv2.boundingRect(self.contested.view(np.uint8))
        self.box = np.s_[y : y + height, x : x + width]

    def draw(self, samples: ShapeSamples) -> Floats:
        rows, columns = self.box
        matrix = (
            np.array([[1, 0, -columns.start], [0, 1, -rows.start], [0, 0, 1]]) @ self.layers.matrix
        )
        self.drawn = samples.drawn(matrix, self.covered[self.box].shape)
        return samples.errors(self.drawn, self.covered[self.box], self.clear[self.box])


class Segmenter:
    """`cues` is "both", or for comparison "colour", "shape" or "none"."""

    def __init__(self, states: dict[str, SegmentationState], cues: str) -> None:
        self._states, self._cues = states, cues
        self._latest: list[_View] = []

    def separate(
        self,
        view_crops: Sequence[ViewCrop],
        present_actors: Sequence[PosedBody],
        rough: bool,
        random: np.random.Generator,
    ) -> None:
        """Set each shot's silhouettes for these actors."""
        self._latest = self._labelled(view_crops, present_actors, ROUGH if rough else FINE, random)

        def divide(view: _View) -> None:
            view_crop, layers = view.view_crop, view.layers
            for index, actor in enumerate(present_actors):
                if given := view_crop.given.get(actor.name):
                    view_crop.silhouettes[actor.name] = mark_unknown(
                        given, layers, layers.behind_others(index)
                    )
                elif view_crop.foreground and self._cues == "none":
                    view_crop.silhouettes[actor.name] = view_crop.foreground
                elif view_crop.foreground:
                    view_crop.silhouettes[actor.name] = actor_silhouette(
                        view_crop.foreground, layers, view.owners, index, inner=not rough
                    )
                elif guessed := view_crop.silhouettes.get(actor.name):
                    # The network's mask spills onto whoever is near, in front or behind.
                    near = (
                        np.delete(layers.distances, index, axis=0).min(0)
                        < FINE.reach * actor.body_model.unit
                    )
                    view_crop.silhouettes[actor.name] = (
                        mark_unknown(guessed, layers, near) if not rough else guessed
                    )

        parallel_map(divide, self._latest)

    def labels(
        self,
        view_crops: Sequence[ViewCrop],
        present_actors: Sequence[PosedBody],
        random: np.random.Generator,
    ) -> list[Ints]:
        """For each shot (H, W): the index in `present_actors` of each pixel's owner, or -1."""
        views = self._labelled(view_crops, present_actors, FINAL, random)
        return [
            view.owners
            if view.view_crop.foreground
            else np.where(view.layers.distances.min(0) == 0, view.owners, -1)
            for view in views
        ]

    def learn(self, present_actors: Sequence[PosedBody], view_crops: Sequence[ViewCrop]) -> None:
        """Fit each part's colours where the last labels and the bodies agreed."""

        def gather(view: _View) -> list[tuple[Image, Ints]]:
            every = np.s_[::2, ::2]
            owners, colours, found = (
                view.owners[every],
                view.view_crop.cell_colours(view.layers.step)[every],
                [],
            )
            consistent = view.covered[every] & (owners == view.layers.nearest[every])
            for index in range(len(present_actors)):
                parts = view.layers.parts(index, every)
                own = consistent & (owners == index) & (parts >= 0)
                found.append((colours[own], parts[own]))
            return found

        # A search for a lost actor that came to nothing leaves labels of other shots.
        views = [
            view
            for view in self._latest
            if view.view_crop in view_crops and view.view_crop.foreground and view.view_crop.greys
        ]
        views.sort(key=lambda view: not view.contested.any())  # their colours are at hand
        self._latest, gathered = [], parallel_map(gather, views[:_LEARNT_VIEWS])
        for actor, samples in zip(present_actors, zip(*gathered)):
            state = self._states[actor.name]
            before = state.latest_mixtures
            if before is None:
                before = unknown_mixtures(len(actor.body_model.skeleton))
            now = update_mixtures(before, *map(np.concatenate, zip(*samples)))
            first = now if state.first_mixtures is None else state.first_mixtures
            state.first_mixtures = np.where(first[:, :, :1].any(1, keepdims=True), first, now)
            state.latest_mixtures = now

    def _labelled(
        self,
        view_crops: Sequence[ViewCrop],
        present_actors: Sequence[PosedBody],
        fineness: Fineness,
        random: np.random.Generator,
    ) -> list[_View]:
        views = parallel_map(
            lambda view_crop: _View(view_crop, present_actors, fineness), view_crops
        )
        contested = [view for view in views if view.contested.any() and self._cues != "none"]
        weights = np.ones(1)
        if contested and fineness.sampled and self._cues != "colour":
            samples = ShapeSamples(present_actors, _SAMPLES, random)
            weights = boltzmann_weights(
                np.sum(parallel_map(lambda view: view.draw(samples), contested), axis=0), 0.6
            )
        mixtures = self.mixtures(present_actors)
        parallel_map(
            lambda view: self._decide(view, present_actors, weights / weights.sum(), mixtures),
            contested,
        )
        return views

    def mixtures(self, present_actors: Sequence[PosedBody]) -> list[Floats] | None:
        """By actor (J, components, 7): half the first frame's colours, and half the last one's."""
        mixtures, halved = [], np.array([0.5, 1, 1, 1, 1, 1, 1])
        for state in (self._states[actor.name] for actor in present_actors):
            if state.first_mixtures is None or state.latest_mixtures is None:
                return None
            mixtures.append(np.hstack([state.first_mixtures, state.latest_mixtures]) * halved)
        return None if self._cues == "shape" else mixtures

    def _decide(
        self,
        view: _View,
        present_actors: Sequence[PosedBody],
        weights: Floats,
        mixtures: list[Floats] | None,
    ) -> None:
        box = view.box
        picture, contested = (
            np.ascontiguousarray(view.view_crop.cell_colours(view.layers.step)[box]),
            view.contested[box],
        )
        colours, first_part, chances = picture[contested], 0, []
        for index, actor in enumerate(present_actors):
            count = len(actor.body_model.skeleton)
            parts, priors = self._prior(view, index, range(first_part, first_part + count), weights)
            if self._cues == "colour" and mixtures:
                seen = np.flatnonzero(mixtures[index][:, :, 0].any(1)).astype(np.int32)
                parts, priors = (
                    np.tile(seen, (len(colours), 1)),
                    np.full((1, len(seen)), 1 / len(seen)),
                )
            fits = (
                densities(mixtures[index], colours, parts)
                if mixtures and view.view_crop.greys
                else parts >= 0
            )
            total = (priors * (parts >= 0)).sum(1)
            chances.append(total * ((priors * fits).sum(1) / total) ** _COLOUR_POWER)
            first_part += count
        costs = -np.log(np.stack(chances, axis=1))
        labels = np.where(view.covered[box], view.owners[box], -1).astype(np.int32)
        labels[contested] = costs.argmin(1)
        costs -= costs.min(1, keepdims=True)
        unsure, open_pixels = (costs < _DECIDED).sum(1) > 1, contested.copy()
        open_pixels[contested] = unsure
        labels = cut(labels, open_pixels, costs[unsure], picture)
        # The cells just outside take after their neighbours, as the contour runs between them.
        grown = (
            cv2.dilate((labels + 1).astype(np.uint8), np.ones((3, 3), np.uint8)).astype(np.int32)
            - 1
        )
        view.owners[box] = np.where(
            labels >= 0, labels, np.where(grown >= 0, grown, view.owners[box])
        )

    @staticmethod
    def _prior(view: _View, actor: int, own: range, weights: Floats) -> tuple[Ints, Floats]:
        """For the contested cells: parts (N, S) of this actor that may be there, and how likely."""
        layers, box, contested = view.layers, view.box, view.contested[view.box]
        wider = tuple(slice(max(side.start - _APRON, 0), side.stop + _APRON) for side in box)
        inner = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, wider))
        own_parts = layers.parts(actor, wider)
        in_front = ((layers.nearest[wider] == actor) & (own_parts >= 0)).astype(np.float32)
        soft = cv2.GaussianBlur(in_front, (0, 0), 2.5 / layers.step + 0.3)[inner][contested]
        distances = layers.distances[actor][box][contested]
        chance = soft + _OFF_CHANCE * np.exp(-np.minimum(4 * distances / layers.reach, 30))
        parts, priors = _filled(own_parts)[inner][contested][:, None], chance[:, None]
        if view.drawn is None:
            return parts, priors
        drawn = view.drawn[:, contested].T
        drawn = np.where((drawn >= own.start) & (drawn < own.stop), drawn - own.start, -1)
        return np.array(np.hstack([parts, drawn]), np.int32, order="C"), np.hstack(
            [priors / 4, np.broadcast_to(weights, drawn.shape)]
        )


def _filled(parts: Ints) -> Ints:
    """Parts (h, w), with every empty cell taking the nearest part."""
    empty = parts < 0
    if empty.all():
        return np.zeros_like(parts)
    found = cv2.distanceTransformWithLabels(
        empty.view(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    return parts[~empty][found[1] - 1]
