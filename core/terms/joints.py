"""The body's landmarks should lie on the rays through those that the pose network sees."""

import numpy as np

from ..evidence.detections import detect, silhouette_of
from ..evidence.people import Photo
from ..evidence.shot import Shot
from ..evidence.triangulation import Rays
from ..kernels import in_parallel
from ..model import landmarks
from ..model.kinematics import Posed, Skin
from .constraints import Constraints, Fixed, Term
from .cue import Cue, Moment

_TOLERANCE = 3.0  # spreads
_INDEPENDENT_VIEWS = 3  # the network errs alike in every view, so more add little


def joint_term(markers: Skin, rays: Rays, unit: float) -> Fixed:
    """Σ over views and landmarks of w·ρ(distance from marker to ray) / spread².

    `unit` is the actor's size over an adult's.
    """
    views = len(rays.origins)
    spreads = np.tile(landmarks.SPREADS * unit, views)
    weights = rays.weights.ravel() * min(1, _INDEPENDENT_VIEWS / views) / spreads**2
    rows = Constraints.on_rays(
        markers,
        np.tile(np.arange(landmarks.COUNT), views),
        np.repeat(rays.origins, landmarks.COUNT, axis=0),
        rays.directions.reshape(-1, 3),
        weights,
        _TOLERANCE * spreads,
    )
    return Fixed(rows)


class JointCue(Cue):
    """Also gives the network's silhouette to the views that have none of their own."""

    def __init__(self, moment: Moment) -> None:
        super().__init__(moment)
        self._terms: list[Term] = []
        markers = moment.figure.landmarks
        if markers is None:
            return
        exposures = [shot.exposure for shot in moment.shots]
        photos = [Photo(e.camera, e.picture) for e in exposures if e.picture is not None]
        detections = detect(photos, moment.predicted.points(markers))
        if detections is None:
            return
        self._terms = [joint_term(markers, detections.rays, moment.figure.unit)]

        def outline(shot: Shot) -> None:
            unmasked = shot.exposure.view.masks is None and shot.exposure.plate is None
            if unmasked and (sighting := detections.sightings.get(shot.name)):
                shot.silhouettes[moment.actor.name] = silhouette_of(sighting, shot.window)

        in_parallel(outline, moment.shots)

    def terms(self, posed: Posed, rough: bool) -> list[Term]:
        return self._terms
