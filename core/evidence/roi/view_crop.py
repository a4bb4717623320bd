"""One view of one frame, seen through its window."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from ...arrays import Image
from ...geometry.roi_camera import Window
from ..frames.frame_reader import Exposure
from ..silhouettes.contours import find_contour
from ..silhouettes.silhouette import Silhouette

PYRAMID_LEVELS = 3
_MANY_VIEWS = 10


@dataclass(eq=False)
class Shot:
    exposure: Exposure
    window: Window
    foreground: Silhouette | None = None  # of everyone
    given: dict[str, Silhouette] = field(default_factory=dict)  # by actor, from their own masks
    silhouettes: dict[str, Silhouette] = field(default_factory=dict)  # by actor: what is fitted

    def __post_init__(self) -> None:
        self._colour: Image | None = None
        self._cells: dict[int, Image] = {}
        self.greys: list[Image] = []  # a pyramid, the finest first; empty without video
        if self.exposure.picture is not None:
            self.greys.append(self.window.resample(self.exposure.picture, grey=True))
            while len(self.greys) < PYRAMID_LEVELS:
                self.greys.append(cv2.pyrDown(self.greys[-1]))

    def cell_colours(self, step: int) -> Image:
        """(H/step, W/step, 3) YCrCb at every so many pixels; flat without video."""
        if step not in self._cells:
            picture, (width, height) = self.exposure.picture, self.window.size
            cells = (
                np.zeros((height // step, width // step, 3), np.uint8)
                if picture is None
                else self.window.resample(picture, step=step)
            )
            self._cells[step] = cv2.cvtColor(cells, cv2.COLOR_BGR2YCrCb)
        return self._cells[step]

    def outlined(self, mask: Image) -> Silhouette:
        """A mask of the footage's size as a silhouette in the window."""
        cover, filmed = self.window.resample(mask), self.window.filmed
        return Silhouette(cover, filmed, find_contour(cover, filmed, self.window))

    @property
    def colour(self) -> Image | None:
        """(H, W, 3) BGR."""
        if self._colour is None and self.exposure.picture is not None:
            self._colour = self.window.resample(self.exposure.picture)
        return self._colour

    @property
    def name(self) -> str:
        return self.exposure.camera.name


def enough_of(shots: list[Shot], frame: int) -> list[Shot]:
    """Of many views, every other one in turn: that does for all but the final contours."""
    return shots[frame % 2 :: 2] if len(shots) >= _MANY_VIEWS else shots
