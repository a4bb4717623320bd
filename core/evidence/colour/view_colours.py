"""What one view's pixels should look like in one frame: on the actor, and off it."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Image, Ints
from ...geometry.roi_camera import RoiCamera
from .background_grid import STEP
from .mixtures import FARTHEST, distances


@dataclass(frozen=True, eq=False)
class Background:
    mixtures: Floats  # (C, K, 7) for each cell of the grid
    seen: Bools  # (C,) the cells that nobody hid in the reference frame
    cells: Ints  # (H / STEP, W / STEP)


@dataclass(frozen=True, eq=False)
class ViewColours:
    roi: RoiCamera
    colours: Image  # (H, W, 3) YCrCb
    known: Image  # (H, W): 0 off the footage, and behind someone else
    body: Floats  # (T, K, 7) a mixture for each triangle of the coarse proxy
    background: Background | None

    def from_background(self, colours: Image, x: Ints, y: Ints) -> Floats:
        """ψᵇ of colours (..., 3) at window pixels x and y (...)."""
        if self.background is None:
            return np.full(colours.shape[:-1], FARTHEST / 2, np.float32)
        cells = self.background.cells[y // STEP, x // STEP]
        return distances(self.background.mixtures, colours, cells)

    def background_seen(self, x: Ints, y: Ints) -> Bools:
        """Whether the background at these pixels is known, rather than guessed from beside them."""
        if self.background is None:
            return np.zeros(x.shape, bool)
        return self.background.seen[self.background.cells[y // STEP, x // STEP]]

    def likeness(self, colours: Image, x: Ints, y: Ints, triangles: Ints) -> Floats:
        """ψᵇ / (ψᵇ + ψᶠ): near 1 for the colour of these triangles, near 0 for the background's."""
        behind = self.from_background(colours, x, y)
        return behind / (behind + distances(self.body, colours, triangles))
