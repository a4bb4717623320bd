"""The mean distance from the body parts' borders to the picture's nearest edge."""

import cv2
import numpy as np

from ...arrays import Bools, Floats
from .edges import Edges
from .likelihood import Canvas

_FAR = 0.05  # metres; a border further from any edge is only hard to see


class ChamferEdges(Edges):
    weight = 0.5

    def costs(self, edges: Bools, canvas: Canvas) -> Floats:
        away = cv2.distanceTransform((~edges).astype(np.uint8), cv2.DIST_L2, 3) * canvas.cell
        return np.minimum(away / (_FAR * self.inputs.body_model.unit), 1)
