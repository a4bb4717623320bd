"""One view of one frame, seen through its window."""

from dataclasses import dataclass, field

import cv2

from ..arrays import Image
from ..model.window import Window
from .contours import Contour
from .reader import Exposure

PYRAMID_LEVELS = 3


@dataclass(frozen=True, eq=False)
class Silhouette:
    """What a view says of one actor's shape. Pictures are (H, W) in the window."""

    cover: Image  # 255 on the actor, with soft edges
    known: Image  # 0 where the view cannot tell: off the footage, or behind someone else
    contour: Contour
    blur: float = 0.0  # pixels by which the edge may be off, beyond those of a clean mask


@dataclass(eq=False)
class Shot:
    exposure: Exposure
    window: Window
    colour: Image | None  # (H, W, 3) BGR
    greys: list[Image]  # a pyramid, the finest first; empty without video
    silhouettes: dict[str, Silhouette] = field(default_factory=dict)  # by actor

    @classmethod
    def of(cls, exposure: Exposure, window: Window) -> "Shot":
        if exposure.picture is None:
            return cls(exposure, window, None, [])
        colour = window.resample(exposure.picture)
        greys = [cv2.cvtColor(colour, cv2.COLOR_BGR2GRAY)]
        while len(greys) < PYRAMID_LEVELS:
            greys.append(cv2.pyrDown(greys[-1]))
        return cls(exposure, window, colour, greys)

    @property
    def name(self) -> str:
        return self.exposure.camera.name
