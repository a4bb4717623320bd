"""Multi-person segmentation: labels each foreground pixel with an actor, by colour and shape.

P(pixel | actor) = Σ over parts of P(colour | part)·P(part is here) is the data term of a graph
cut with a contrast-sensitive smoothness term. Only contested pixels, which more than one actor
could own, are solved.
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


@dataclass(frozen=True)
class SegmentationOptions:
    """The shape prior, the colour likelihood and the graph cut."""

    pose_samples: int = 8  # drawn around the predicted poses, for the shape prior
    survival_rate: float = 0.6  # effective fraction of those samples, once weighted
    padding: int = 8  # cells around the contested box, for blurring and filling
    stray_probability: float = 0.01  # that a pixel is an actor's although no pose covers it
    colour_exponent: float = 0.6  # below 1, as neighbouring pixels' colours are not independent
    decided_log_odds: float = 6.0  # from which a pixel needs no graph cut
    max_learning_views: int = 6  # per frame, that update the colour mixtures


_OPTIONS = SegmentationOptions()


@dataclass(frozen=True)
class _Level:
    """The resolution of one segmentation pass, and the uncertainty of its poses."""

    step: int  # ROI pixels per cell
    reach: float  # metres by which a body may be off
    sampled: bool  # the poses are only predictions, so the shape prior samples around them


_ROUGH = _Level(4, 0.15, True)  # before the rough fit
_FINE = _Level(2, 0.04, False)  # before the fine fit
_FINAL = _Level(1, 0.025, False)  # for label images


class _View:
    """One view's cells (h, w): `owners` holds their actors, and `box` bounds the `contested`."""

    def __init__(
        self, view_crop: ViewCrop, present_actors: Sequence[PosedBody], level: _Level
    ) -> None:
        self.view_crop, step = view_crop, level.step
        reach = level.reach * max(actor.body_model.unit for actor in present_actors)
        self.layers = layers = DepthLayers(
            view_crop.roi, present_actors, step, level.sampled, reach
        )
        self.owners = layers.nearest.copy()

        self.covered = self.background = self.contested = np.zeros(self.owners.shape, bool)
        if view_crop.foreground:
            cover, valid = (
                view_crop.foreground.cover[::step, ::step],
                view_crop.foreground.known[::step, ::step],
            )
            self.covered, self.background = (
                (cover > 127) & (valid > 0),
                (cover <= 127) & (valid > 0),
            )
            self.contested = self.covered & layers.shared
        self.drawn: Ints | None = None  # (S, rows, columns) the samples' parts in `box`
        x, y, width, height = cv2.boundingRect(self.contested.view(np.uint8))
        self.box = np.s_[y : y + height, x : x + width]

    def draw(self, samples: ShapeSamples) -> Floats:
        """Rasterise the pose samples in `box`, and return their silhouette errors (S,)."""
        rows, columns = self.box
        matrix = (
            np.array([[1, 0, -columns.start], [0, 1, -rows.start], [0, 0, 1]]) @ self.layers.matrix
        )
        self.drawn = samples.drawn(matrix, self.covered[self.box].shape)
        return samples.errors(self.drawn, self.covered[self.box], self.background[self.box])


class Segmenter:
    """Splits the foreground among the actors, and learns their colours.

    `cues` is "both", or for comparison "colour", "shape" or "none".
    """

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
        """Set each actor's silhouette in each view crop."""
        self._latest = self._label_views(
            view_crops, present_actors, _ROUGH if rough else _FINE, random
        )

        def set_silhouettes(view: _View) -> None:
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
                elif estimated := view_crop.silhouettes.get(actor.name):
                    # The network's mask spills onto whoever is near, in front or behind.
                    near = (
                        np.delete(layers.distances, index, axis=0).min(0)
                        < _FINE.reach * actor.body_model.unit
                    )
                    view_crop.silhouettes[actor.name] = (
                        mark_unknown(estimated, layers, near) if not rough else estimated
                    )

        parallel_map(set_silhouettes, self._latest)

    def labels(
        self,
        view_crops: Sequence[ViewCrop],
        present_actors: Sequence[PosedBody],
        random: np.random.Generator,
    ) -> list[Ints]:
        """For each view crop (H, W): the index in `present_actors` of each pixel's owner, or -1."""
        views = self._label_views(view_crops, present_actors, _FINAL, random)
        return [
            view.owners
            if view.view_crop.foreground
            else np.where(view.layers.distances.min(0) == 0, view.owners, -1)
            for view in views
        ]

    def learn(self, present_actors: Sequence[PosedBody], view_crops: Sequence[ViewCrop]) -> None:
        """Update each part's colour mixture from cells where the labels and the bodies agreed."""

        def colour_samples(view: _View) -> list[tuple[Image, Ints]]:
            stride = np.s_[::2, ::2]
            owners, colours, found = (
                view.owners[stride],
                view.view_crop.cell_colours(view.layers.step)[stride],
                [],
            )
            consistent = view.covered[stride] & (owners == view.layers.nearest[stride])
            for index in range(len(present_actors)):
                parts = view.layers.parts(index, stride)
                own = consistent & (owners == index) & (parts >= 0)
                found.append((colours[own], parts[own]))
            return found

        # A failed reinitialisation leaves the labels of other view crops.
        views = [
            view
            for view in self._latest
            if view.view_crop in view_crops and view.view_crop.foreground and view.view_crop.greys
        ]
        views.sort(key=lambda view: not view.contested.any())  # their colours are cached
        self._latest, gathered = (
            [],
            parallel_map(colour_samples, views[: _OPTIONS.max_learning_views]),
        )
        for actor, samples in zip(present_actors, zip(*gathered)):
            state = self._states[actor.name]
            previous = state.latest_mixtures
            if previous is None:
                previous = unknown_mixtures(len(actor.body_model.skeleton))
            updated = update_mixtures(previous, *map(np.concatenate, zip(*samples)))
            first = updated if state.first_mixtures is None else state.first_mixtures
            state.first_mixtures = np.where(first[:, :, :1].any(1, keepdims=True), first, updated)
            state.latest_mixtures = updated

    def _label_views(
        self,
        view_crops: Sequence[ViewCrop],
        present_actors: Sequence[PosedBody],
        level: _Level,
        random: np.random.Generator,
    ) -> list[_View]:
        views = parallel_map(lambda view_crop: _View(view_crop, present_actors, level), view_crops)
        contested = [view for view in views if view.contested.any() and self._cues != "none"]
        weights = np.ones(1)
        if contested and level.sampled and self._cues != "colour":
            samples = ShapeSamples(present_actors, _OPTIONS.pose_samples, random)
            weights = boltzmann_weights(
                np.sum(parallel_map(lambda view: view.draw(samples), contested), axis=0),
                _OPTIONS.survival_rate,
            )
        mixtures = self.mixtures(present_actors)
        parallel_map(
            lambda view: self._label_contested(
                view, present_actors, weights / weights.sum(), mixtures
            ),
            contested,
        )
        return views

    def mixtures(self, present_actors: Sequence[PosedBody]) -> list[Floats] | None:
        """By actor (J, components, 7): the first and latest colour mixtures, at half weight each.

        None if colour is not used, or not yet learned.
        """
        mixtures, half_weights = [], np.array([0.5, 1, 1, 1, 1, 1, 1])
        for state in (self._states[actor.name] for actor in present_actors):
            if state.first_mixtures is None or state.latest_mixtures is None:
                return None
            mixtures.append(np.hstack([state.first_mixtures, state.latest_mixtures]) * half_weights)
        return None if self._cues == "shape" else mixtures

    def _label_contested(
        self,
        view: _View,
        present_actors: Sequence[PosedBody],
        weights: Floats,
        mixtures: list[Floats] | None,
    ) -> None:
        """Set `view.owners` in the contested box; `weights` (S,) are those of the pose samples."""
        box = view.box
        image, contested = (
            np.ascontiguousarray(view.view_crop.cell_colours(view.layers.step)[box]),
            view.contested[box],
        )
        colours, first_part, probabilities = image[contested], 0, []
        for index, actor in enumerate(present_actors):
            count = len(actor.body_model.skeleton)
            parts, priors = self._prior(view, index, range(first_part, first_part + count), weights)
            if self._cues == "colour" and mixtures:
                learned_parts = np.flatnonzero(mixtures[index][:, :, 0].any(1)).astype(np.int32)
                parts, priors = (
                    np.tile(learned_parts, (len(colours), 1)),
                    np.full((1, len(learned_parts)), 1 / len(learned_parts)),
                )
            likelihoods = (
                densities(mixtures[index], colours, parts)
                if mixtures and view.view_crop.greys
                else parts >= 0
            )
            total = (priors * (parts >= 0)).sum(1)
            probabilities.append(
                total * ((priors * likelihoods).sum(1) / total) ** _OPTIONS.colour_exponent
            )
            first_part += count
        costs = -np.log(np.stack(probabilities, axis=1))
        labels = np.where(view.covered[box], view.owners[box], -1).astype(np.int32)
        labels[contested] = costs.argmin(1)
        costs -= costs.min(1, keepdims=True)
        ambiguous, free_cells = (costs < _OPTIONS.decided_log_odds).sum(1) > 1, contested.copy()
        free_cells[contested] = ambiguous
        labels = cut(labels, free_cells, costs[ambiguous], image)
        # Extend the labels by a cell, as the contour runs between foreground and background.
        grown = (
            cv2.dilate((labels + 1).astype(np.uint8), np.ones((3, 3), np.uint8)).astype(np.int32)
            - 1
        )
        view.owners[box] = np.where(
            labels >= 0, labels, np.where(grown >= 0, grown, view.owners[box])
        )

    @staticmethod
    def _prior(view: _View, actor: int, own: range, weights: Floats) -> tuple[Ints, Floats]:
        """The shape prior at the N contested cells: candidate parts (N, S) and their weights."""
        layers, box, contested = view.layers, view.box, view.contested[view.box]
        padded = tuple(
            slice(max(side.start - _OPTIONS.padding, 0), side.stop + _OPTIONS.padding)
            for side in box
        )
        inner = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, padded))
        own_parts = layers.parts(actor, padded)
        in_front = ((layers.nearest[padded] == actor) & (own_parts >= 0)).astype(np.float32)
        blurred = cv2.GaussianBlur(in_front, (0, 0), 2.5 / layers.step + 0.3)[inner][contested]
        distances = layers.distances[actor][box][contested]
        probability = blurred + _OPTIONS.stray_probability * np.exp(
            -np.minimum(4 * distances / layers.reach, 30)
        )
        parts, priors = (
            _fill_from_nearest(own_parts)[inner][contested][:, None],
            probability[:, None],
        )
        if view.drawn is None:
            return parts, priors
        drawn = view.drawn[:, contested].T
        drawn = np.where((drawn >= own.start) & (drawn < own.stop), drawn - own.start, -1)
        return np.array(np.hstack([parts, drawn]), np.int32, order="C"), np.hstack(
            [priors / 4, np.broadcast_to(weights, drawn.shape)]
        )


def _fill_from_nearest(parts: Ints) -> Ints:
    """Parts (h, w), with every empty cell taking the nearest part."""
    empty = parts < 0
    if empty.all():
        return np.zeros_like(parts)
    found = cv2.distanceTransformWithLabels(
        empty.view(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    return parts[~empty][found[1] - 1]
