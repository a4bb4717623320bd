"""The body's landmarks should lie on the rays through those that the pose network sees."""

from functools import partial

import numpy as np

from ..arrays import Floats
from ..body import landmarks
from ..body.body_model import PosedBody
from ..body.kinematics import PosedSkeleton, Skin
from ..evidence.colour.colour_histogram import PALETTE, colours_shown, foreign
from ..evidence.people.actor_detections import ActorDetections, ActorRegion, silhouette_of
from ..evidence.people.multi_view import Person
from ..evidence.people.triangulation import Rays
from ..evidence.roi.view_crop import ViewCrop
from ..job.records import DOUBTFUL, LOST
from ..thread_pool import parallel_map
from .contour_term import ContourTerm
from .support.constraints import Constraints, FixedTerm, Term
from .support.cue import Cue, FrameContext
from .support.detection_scheduler import DetectionScheduler

_TOLERANCE = 3.0  # spreads
_INDEPENDENT_VIEWS = 3  # the network errs alike in every view, so more add little
_ROUGH_TOLERANCE = 8.0  # a fast limb may be far from its prediction
_LEARNING = 0.1  # a frame
_LEAK = 0.4  # keeps the offsets from following a pose that drifts
_SIGMAS_PER_MEDIAN = 1.5
_PALETTE_LEARNING = 0.03
_OFFSETS, _STRAYS = "landmark_offsets", "strays/"  # in the actor's memory


def landmark_term(markers: Skin, rays: Rays, unit: float, rough: bool = False) -> FixedTerm:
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
    return FixedTerm(rows)


class LandmarkCue(Cue):
    """Also gives the network's silhouette to the views that have none of their own.

    It learns where the network puts each landmark on this rig, and how far each view's silhouette
    strays from the tracked body, so that a view that disagrees with the rest counts for less.
    """

    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        self._detections: ActorDetections | None = None
        self._outlined: list[ViewCrop] = []
        self._scheduler: DetectionScheduler | None = None
        markers = context.body_model.landmarks
        if markers is None:
            return
        offsets = context.memory.setdefault(_OFFSETS, np.zeros((landmarks.COUNT, 3), np.float32))
        self._markers = markers.shifted(offsets)
        self._scheduler = DetectionScheduler(context, self._markers)
        self._detections = detections = self._scheduler.detect()
        if detections is None:
            return
        self._outlined = [
            view_crop
            for view_crop in context.view_crops
            if view_crop.name in detections.detections_2d
            and view_crop.view_frame.view.masks is None
            and view_crop.view_frame.plate is None
            and "silhouettes" not in context.job.settings.without
        ]
        region = ActorRegion.of(
            context.predicted.points(context.skin), detections.person, context.body_model.unit
        )

        def outline(view_crop: ViewCrop) -> None:
            strays = float(context.memory.get(_STRAYS + view_crop.name, np.zeros(1))[0])
            palette, actor = context.memory.get(PALETTE), self._posed_body(context.predicted)
            strangers = None if palette is None else partial(foreign, view_crop, actor, palette)
            silhouette = silhouette_of(
                detections.detections_2d[view_crop.name], view_crop.roi, strays, region, strangers
            )
            view_crop.silhouettes[context.actor.name] = silhouette

        parallel_map(outline, self._outlined)

    @property
    def detections(self) -> ActorDetections | None:
        return self._detections

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        if self._detections is None:
            return []
        return [
            landmark_term(self._markers, self._detections.rays, self.context.body_model.unit, rough)
        ]

    def learn(self, posed: PosedSkeleton, doubt: Floats) -> None:
        if self._scheduler:
            self._scheduler.remember()
        if self._detections is not None and self._detections.person is not None:
            self._learn_offsets(self._detections.person, posed, doubt)
            parallel_map(lambda view_crop: self._learn_strays(view_crop, posed), self._outlined)
        if self._outlined and doubt.max() < LOST:
            self._learn_palette(posed)

    def _posed_body(self, posed: PosedSkeleton) -> PosedBody:
        return PosedBody(self.context.actor.name, self.context.body_model, posed, self.context.skin)

    def _learn_palette(self, posed: PosedSkeleton) -> None:
        counts = np.sum(
            parallel_map(
                lambda view_crop: colours_shown(view_crop, self._posed_body(posed)), self._outlined
            ),
            axis=0,
        )
        if total := counts.sum():
            before = self.context.memory.get(PALETTE, counts / total)
            self.context.memory[PALETTE] = (
                before + _PALETTE_LEARNING * (counts / total - before)
            ).astype(np.float32)

    def _learn_offsets(self, person: Person, posed: PosedSkeleton, doubt: Floats) -> None:
        """A running mean of each landmark's miss in its bone's frame, which leaks towards zero."""
        body_model, offsets = self.context.body_model, self.context.memory[_OFFSETS]
        misses = person.points - posed.points(self._markers)
        sizes = np.linalg.norm(misses, axis=1) / (_TOLERANCE * landmarks.SPREADS * body_model.unit)
        trust = person.confidences * (doubt[self._markers.bones[:, 0]] < DOUBTFUL) / (1 + sizes**4)
        at_rest = np.linalg.solve(posed.linear_maps(self._markers), misses[..., None])[..., 0]
        learnt = offsets + _LEARNING * trust[:, None] * (at_rest - _LEAK * offsets)
        self.context.memory[_OFFSETS] = learnt.astype(np.float32)

    def _learn_strays(self, view_crop: ViewCrop, posed: PosedSkeleton) -> None:
        context, key = self.context, _STRAYS + view_crop.name
        silhouette = view_crop.silhouettes[context.actor.name]
        term = ContourTerm(context.body_model, view_crop.roi, silhouette, context.spreads)
        distances = term.match(posed.points(context.skin)).distances
        if len(distances):
            now = _SIGMAS_PER_MEDIAN * np.median(distances, keepdims=True) * view_crop.roi.pixel
            before = context.memory.get(key, now)
            context.memory[key] = (before + _LEARNING * (now - before)).astype(np.float32)
