"""One view of one frame, resampled to its ROI camera."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from ...arrays import Image
from ...geometry.roi_camera import RoiCamera
from ..frames.frame_reader import ViewFrame
from ..silhouettes.contours import find_contour
from ..silhouettes.silhouette import Silhouette

PYRAMID_LEVELS = 3  # levels of the grey pyramid
_MIN_VIEWS_TO_SUBSAMPLE = 10  # from this many views, `view_subset` takes half


@dataclass(eq=False)
class ViewCrop:
    """The pictures and silhouettes of one view frame inside its ROI."""

    view_frame: ViewFrame
    roi: RoiCamera
    foreground: Silhouette | None = None  # of all actors together
    given: dict[str, Silhouette] = field(default_factory=dict)  # by actor, from their own masks
    silhouettes: dict[str, Silhouette] = field(default_factory=dict)  # by actor: what is fitted

    def __post_init__(self) -> None:
        self._colour: Image | None = None
        self._cells: dict[int, Image] = {}
        self.greys: list[Image] = []  # a pyramid, the finest first; empty without video
        if self.view_frame.picture is not None:
            self.greys.append(self.roi.resample(self.view_frame.picture, grey=True))
            while len(self.greys) < PYRAMID_LEVELS:
                self.greys.append(cv2.pyrDown(self.greys[-1]))

    def cell_colours(self, step: int) -> Image:
        """(H/step, W/step, 3) YCrCb at every `step`-th pixel; constant without video."""
        if step not in self._cells:
            picture, (width, height) = self.view_frame.picture, self.roi.size
            cells = (
                np.zeros((height // step, width // step, 3), np.uint8)
                if picture is None
                else self.roi.resample(picture, step=step)
            )
            self._cells[step] = cv2.cvtColor(cells, cv2.COLOR_BGR2YCrCb)
        return self._cells[step]

    def silhouette_from_mask(self, mask: Image) -> Silhouette:
        """Resample a mask of the footage's size to the ROI, and find its contour."""
        cover, filmed = self.roi.resample(mask), self.roi.valid_mask
        return Silhouette(cover, filmed, find_contour(cover, filmed, self.roi))

    @property
    def colour(self) -> Image | None:
        """(H, W, 3) BGR, or None without video."""
        if self._colour is None and self.view_frame.picture is not None:
            self._colour = self.roi.resample(self.view_frame.picture)
        return self._colour

    @property
    def name(self) -> str:
        return self.view_frame.camera.name


def view_subset(view_crops: list[ViewCrop], frame: int) -> list[ViewCrop]:
    """With many views, alternate halves by frame: enough for all but the final contour fit."""
    return view_crops[frame % 2 :: 2] if len(view_crops) >= _MIN_VIEWS_TO_SUBSAMPLE else view_crops
