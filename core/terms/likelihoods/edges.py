"""The share of the body parts' borders that lies on no edge of the picture."""

from collections.abc import Sequence

import cv2
import numpy as np

from ...arrays import Bools, Floats, Ints
from ...geometry.raster import Raster
from ...jit import kernel
from .likelihood import Canvas, LikelihoodInputs, PartLikelihood

_MIN_GRADIENT = 12.0  # grey levels per pixel, in the channel that changes most
_MIN_DEPTH_STEP = 0.04  # metres; parts that only meet, as at an elbow, make no edge


@kernel
def _along_borders(
    faces: Ints, depths: Floats, parts: Ints, costs: Floats, min_depth_step: float
) -> tuple[float, int]:
    """The sum of the costs between pixels of different parts, and their number. NaN is unknown."""
    total, count = 0.0, 0
    for y in range(faces.shape[0] - 1):
        for x in range(faces.shape[1] - 1):
            here = faces[y, x]
            for down in range(2):
                v, u = y + down, x + 1 - down
                there = faces[v, u]
                if here == there or abs(depths[y, x] - depths[v, u]) < min_depth_step:
                    continue
                cost = costs[y, x] + costs[v, u]
                if (min(here, there) < 0 or parts[here] != parts[there]) and cost == cost:
                    total, count = total + cost / 2, count + 1
    return total, count


class Edges(PartLikelihood):
    """The mean of a cost map along the occluding borders of the rendered parts."""

    weight = 0.3

    def __init__(self, inputs: LikelihoodInputs) -> None:
        super().__init__(inputs)
        self._maps = [
            np.where(canvas.known > 127, self.costs(_edges(canvas), canvas), np.nan).astype("f4")
            for canvas in inputs.canvases
        ]

    def costs(self, edges: Bools, canvas: Canvas) -> Floats:
        """(H, W) from 0 to 1: the cost of a border at each pixel."""
        return ~edges

    def rendering_cost(self, drawings: Sequence[Raster]) -> float:
        total, count, min_depth_step = 0.0, 0, _MIN_DEPTH_STEP * self.inputs.body_model.unit
        for drawn, costs in zip(drawings, self._maps, strict=True):
            own = _along_borders(
                drawn.faces, drawn.depths, self.inputs.parts, costs, min_depth_step
            )
            total, count = total + own[0], count + own[1]
        return total / count if count else 1.0


def _edges(canvas: Canvas) -> Bools:
    """(H, W) Canny edges."""
    threshold = 8 * _MIN_GRADIENT  # 8 is the Sobel operator's gain
    return cv2.Canny(canvas.colour, threshold / 2, threshold, L2gradient=True) > 0
