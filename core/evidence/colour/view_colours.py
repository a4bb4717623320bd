"""The colour models of the actor and the background in one view of one frame."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Image, Ints
from ...geometry.roi_camera import RoiCamera
from .background_grid import STEP
from .colour_mixtures import MAX_COLOUR_DISTANCE, distances


@dataclass(frozen=True, eq=False)
class Background:
    """The colour mixtures of a `BackgroundGrid`, mapped to an ROI."""

    mixtures: Floats  # (C, K, 7) for each cell of the grid
    seen: Bools  # (C,) the cells that were unoccluded in the reference frame
    cells: Ints  # (H / STEP, W / STEP) the grid cell at each pixel of the ROI


@dataclass(frozen=True, eq=False)
class ViewColours:
    """An ROI's pixels with both models. ψᶠ and ψᵇ are `distances` from body and background."""

    roi: RoiCamera
    colours: Image  # (H, W, 3) YCrCb
    known: Image  # (H, W): 0 off the footage, and behind someone else
    body: Floats  # (T, K, 7) a mixture for each triangle of the coarse proxy
    background: Background | None

    def from_background(self, colours: Image, x: Ints, y: Ints) -> Floats:
        """ψᵇ of colours (..., 3) at ROI pixels x and y (...)."""
        if self.background is None:
            return np.full(colours.shape[:-1], MAX_COLOUR_DISTANCE / 2, np.float32)
        cells = self.background.cells[y // STEP, x // STEP]
        return distances(self.background.mixtures, colours, cells)

    def background_seen(self, x: Ints, y: Ints) -> Bools:
        """Whether the background at these pixels was observed, not filled in from nearby."""
        if self.background is None:
            return np.zeros(x.shape, bool)
        return self.background.seen[self.background.cells[y // STEP, x // STEP]]

    def likeness(self, colours: Image, x: Ints, y: Ints, triangles: Ints) -> Floats:
        """ψᵇ / (ψᵇ + ψᶠ): near 1 for the colour of these triangles, near 0 for the background's."""
        background_distance = self.from_background(colours, x, y)
        return background_distance / (
            background_distance + distances(self.body, colours, triangles)
        )
