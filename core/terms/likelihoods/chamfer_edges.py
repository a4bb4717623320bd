"""The mean distance from the body parts' borders to the picture's nearest edge."""

import cv2
import numpy as np

from ...arrays import Bools, Floats
from .edges import Edges
from .likelihood import Canvas

_MAX_DISTANCE = 0.05  # metres; a border further from any edge is taken to have no contrast


class ChamferEdges(Edges):
    """`Edges` with a truncated distance transform as the cost."""

    weight = 0.5

    def costs(self, edges: Bools, canvas: Canvas) -> Floats:
        distances = cv2.distanceTransform((~edges).astype(np.uint8), cv2.DIST_L2, 3) * canvas.cell
        return np.minimum(distances / (_MAX_DISTANCE * self.inputs.body_model.unit), 1)
