"""One actor's mask and contour in one view."""

from dataclasses import dataclass

from ...arrays import Image
from .contours import Contour


@dataclass(frozen=True, eq=False)
class Silhouette:
    """What a view says of one actor's shape. Pictures are (H, W) in the window."""

    cover: Image  # 255 on the actor, with soft edges
    known: Image  # 0 where the view cannot tell: off the footage, or behind someone else
    contour: Contour
    blur: float = 0.0  # pixels by which the edge may be off, beyond those of a clean mask
