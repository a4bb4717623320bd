"""The body's landmarks should lie on the rays through those that the pose network sees."""

from functools import partial

import numpy as np

from ..arrays import Floats
from ..body import landmarks
from ..body.body_model import Placed
from ..body.kinematics import Posed, Skin
from ..evidence.colour.colour_histogram import PALETTE, colours_shown, foreign
from ..evidence.people.actor_detections import Detections, Room, silhouette_of
from ..evidence.people.multi_view import Person
from ..evidence.people.triangulation import Rays
from ..evidence.roi.view_crop import Shot
from ..job.records import DOUBTFUL, LOST
from ..thread_pool import in_parallel
from .contour_term import ContourTerm
from .support.constraints import Constraints, Fixed, Term
from .support.cue import Cue, Moment
from .support.detection_scheduler import Lookout

_TOLERANCE = 3.0  # spreads
_INDEPENDENT_VIEWS = 3  # the network errs alike in every view, so more add little
_ROUGH_TOLERANCE = 8.0  # a fast limb may be far from its prediction
_LEARNING = 0.1  # a frame
_LEAK = 0.4  # keeps the offsets from following a pose that drifts
_SIGMAS_PER_MEDIAN = 1.5
_PALETTE_LEARNING = 0.03
_OFFSETS, _STRAYS = "landmark_offsets", "strays/"  # in the actor's memory


def joint_term(markers: Skin, rays: Rays, unit: float, rough: bool = False) -> Fixed:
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
        (_ROUGH_TOLERANCE if rough else _TOLERANCE) * spreads,
    )
    return Fixed(rows)


class JointCue(Cue):
    """Also gives the network's silhouette to the views that have none of their own.

    It learns where the network puts each landmark on this rig, and how far each view's silhouette
    strays from the tracked body, so that a view that disagrees with the rest counts for less.
    """

    def __init__(self, moment: Moment) -> None:
        super().__init__(moment)
        self._detections: Detections | None = None
        self._outlined: list[Shot] = []
        self._lookout: Lookout | None = None
        markers = moment.figure.landmarks
        if markers is None:
            return
        offsets = moment.memory.setdefault(_OFFSETS, np.zeros((landmarks.COUNT, 3), np.float32))
        self._markers = markers.shifted(offsets)
        self._lookout = Lookout(moment, self._markers)
        self._detections = detections = self._lookout.detect()
        if detections is None:
            return
        self._outlined = [
            shot
            for shot in moment.shots
            if shot.name in detections.sightings
            and shot.exposure.view.masks is None
            and shot.exposure.plate is None
            and "silhouettes" not in moment.job.settings.without
        ]
        room = Room.of(moment.predicted.points(moment.skin), detections.person, moment.figure.unit)

        def outline(shot: Shot) -> None:
            strays = float(moment.memory.get(_STRAYS + shot.name, np.zeros(1))[0])
            palette, actor = moment.memory.get(PALETTE), self._placed(moment.predicted)
            strangers = None if palette is None else partial(foreign, shot, actor, palette)
            silhouette = silhouette_of(
                detections.sightings[shot.name], shot.window, strays, room, strangers
            )
            shot.silhouettes[moment.actor.name] = silhouette

        in_parallel(outline, self._outlined)

    @property
    def detections(self) -> Detections | None:
        return self._detections

    def terms(self, posed: Posed, rough: bool) -> list[Term]:
        if self._detections is None:
            return []
        return [joint_term(self._markers, self._detections.rays, self.moment.figure.unit, rough)]

    def learn(self, posed: Posed, doubt: Floats) -> None:
        if self._lookout:
            self._lookout.remember()
        if self._detections is not None and self._detections.person is not None:
            self._learn_offsets(self._detections.person, posed, doubt)
            in_parallel(lambda shot: self._learn_strays(shot, posed), self._outlined)
        if self._outlined and doubt.max() < LOST:
            self._learn_palette(posed)

    def _placed(self, posed: Posed) -> Placed:
        return Placed(self.moment.actor.name, self.moment.figure, posed, self.moment.skin)

    def _learn_palette(self, posed: Posed) -> None:
        counts = np.sum(
            in_parallel(lambda shot: colours_shown(shot, self._placed(posed)), self._outlined),
            axis=0,
        )
        if total := counts.sum():
            before = self.moment.memory.get(PALETTE, counts / total)
            self.moment.memory[PALETTE] = (
                before + _PALETTE_LEARNING * (counts / total - before)
            ).astype(np.float32)

    def _learn_offsets(self, person: Person, posed: Posed, doubt: Floats) -> None:
        """A running mean of each landmark's miss in its bone's frame, which leaks towards zero."""
        figure, offsets = self.moment.figure, self.moment.memory[_OFFSETS]
        misses = person.points - posed.points(self._markers)
        sizes = np.linalg.norm(misses, axis=1) / (_TOLERANCE * landmarks.SPREADS * figure.unit)
        trust = person.confidences * (doubt[self._markers.bones[:, 0]] < DOUBTFUL) / (1 + sizes**4)
        at_rest = np.linalg.solve(posed.linear_maps(self._markers), misses[..., None])[..., 0]
        learnt = offsets + _LEARNING * trust[:, None] * (at_rest - _LEAK * offsets)
        self.moment.memory[_OFFSETS] = learnt.astype(np.float32)

    def _learn_strays(self, shot: Shot, posed: Posed) -> None:
        moment, key = self.moment, _STRAYS + shot.name
        silhouette = shot.silhouettes[moment.actor.name]
        term = ContourTerm(moment.figure, shot.window, silhouette, moment.spreads)
        distances = term.match(posed.points(moment.skin)).distances
        if len(distances):
            now = _SIGMAS_PER_MEDIAN * np.median(distances, keepdims=True) * shot.window.pixel
            before = moment.memory.get(key, now)
            moment.memory[key] = (before + _LEARNING * (now - before)).astype(np.float32)
