"""The number of pixels in which the body's silhouette and the actor's differ."""

import cv2

from ...arrays import Floats
from ...evidence.silhouettes.silhouette import Silhouette
from ...geometry.roi_camera import RoiCamera
from ..silhouette_term import SilhouetteEnergy
from .likelihood import SilhouetteLikelihood


class HammingEnergy(SilhouetteEnergy):
    """|T xor I| = |I| + Σ over T of (1 − 2·I)."""

    def _costs(self, roi: RoiCamera, silhouette: Silhouette) -> tuple[Floats, Floats]:
        matrix, chamfer = super()._costs(roi, silhouette)
        costs = (1 - silhouette.cover / 127.5) * (silhouette.known / 255)
        factor = round(len(costs) / len(chamfer))
        costs = cv2.resize(costs, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)
        return matrix, costs * (factor * roi.pixel) ** 2


class Hamming(SilhouetteLikelihood):
    """The silhouette likelihood with `HammingEnergy`."""

    kind = HammingEnergy
