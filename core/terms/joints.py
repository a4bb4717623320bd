"""Each landmark of the body should lie on the ray through its detection."""

import numpy as np

from ..evidence.detections import sight, silhouette_of
from ..kernels import in_parallel
from ..model import landmarks
from ..model.kinematics import Posed
from .constraints import Constraints, Fixed, Term
from .cue import Cue, Moment


class JointCue(Cue):
    """Also gives the network's silhouette to the views that have none of their own."""

    def __init__(self, moment: Moment) -> None:
        super().__init__(moment)
        self._terms: list[Term] = []
        figure, markers = moment.figure, moment.figure.landmarks
        if markers is None:
            return
        points = moment.predicted.points(markers)
        sightings = in_parallel(lambda shot: sight(shot, points), moment.shots)
        for shot, sighting in zip(moment.shots, sightings, strict=True):
            if sighting is None:
                continue
            if shot.exposure.view.masks is None and shot.exposure.plate is None:
                shot.silhouettes[moment.actor.name] = silhouette_of(shot, sighting)
            camera, spreads = shot.exposure.camera, landmarks.SPREADS * figure.unit
            rays = camera.rays(sighting.pixels)
            weights = sighting.confidences / spreads**2
            each = np.arange(landmarks.COUNT)
            self._terms.append(
                Fixed(
                    Constraints.on_rays(
                        markers, each, camera.position, rays, weights, 2.5 * spreads
                    )
                )
            )

    def terms(self, posed: Posed, rough: bool) -> list[Term]:
        return self._terms
