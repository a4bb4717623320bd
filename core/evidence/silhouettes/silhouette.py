"""One actor's mask and contour in one view."""

from dataclasses import dataclass

from ...arrays import Floats, Image
from .contours import Contour


@dataclass(frozen=True, eq=False)
class Silhouette:
    """One actor's observed shape in one view. Images are (H, W) in the ROI."""

    cover: Image  # 255 on the actor, with soft edges
    known: Image  # 0 where `cover` is invalid: outside the footage, or behind someone else
    contour: Contour
    blur: float = 0.0  # pixels by which the edge may be off, beyond those of a clean mask
    # (33,) from 0 to 1: which of the pose network's landmarks something hides in this view.
    occluded: Floats | None = None
