"""The pose network, run where a tracked body is expected."""

import numpy as np

from ..arrays import Floats
from ..model import landmarks
from .contours import find_contour
from .crops import crop_around
from .network import Sighting, look
from .shot import Shot, Silhouette

_PRESENT = 0.5
_MASK_BLUR = 0.008  # of the crop's side


def sight(shot: Shot, points: Floats) -> Sighting | None:
    """The person whose landmarks are expected at world `points` (33, 3)."""
    camera, picture = shot.exposure.camera, shot.exposure.picture
    if picture is None or camera.to_camera(points)[:, 2].min() <= 0.05 * landmarks.reach(points):
        return None
    sighting = look(picture, crop_around(camera.project(points)))
    return sighting if sighting.presence > _PRESENT else None


def silhouette_of(shot: Shot, sighting: Sighting) -> Silhouette:
    window, camera = shot.window, shot.exposure.camera
    cover = window.resample(sighting.mask((0, 0, *camera.size)))
    blur = _MASK_BLUR * sighting.crop.side * window.focal / float(np.max(camera.focal))
    return Silhouette(cover, window.filmed, find_contour(cover, window.filmed, window), blur)
