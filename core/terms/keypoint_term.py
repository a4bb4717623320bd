"""The keypoint term: markers on the body should lie on the rays through imported keypoints."""

from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..body.kinematics import PosedSkeleton, Skin
from ..evidence.people.imported_keypoints import (
    TOLERANCE,
    keypoint_markers,
    keypoint_rays,
    require_keypoint_markers,
    select_actor_rays,
)
from ..evidence.people.triangulation import triangulate
from ..job.job import Actor, Job
from ..job.observations import RayObservation
from ..job.records import DOUBTFUL
from . import ray_term
from .support.constraints import Term
from .support.cue import Cue, FitScore
from .support.frame_context import FrameContext

_ROUGH_TOLERANCE = 10.0  # sigmas; a fast limb may be far from its prediction


@lru_cache(maxsize=16)
def _markers(job: Job, actor: Actor) -> Skin:
    layout = keypoint_markers(job, actor)
    return Skin.markers(layout.rest, layout.bones)


class KeypointCue(Cue):
    """Uses the person nearest the prediction in each view, and learns each marker's offset."""

    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        job, actor = context.job, context.actor
        require_keypoint_markers(job)
        self._layout = layout = keypoint_markers(job, actor)
        learned = context.state.cues.keypoint_offsets
        self._offsets = np.zeros(layout.rest.shape, np.float32) if learned is None else learned
        self._markers = _markers(job, actor).shifted(self._offsets)
        other_actors = [
            context.present_actors[other.name].posed.points(_markers(job, other))
            for other in job.actors
            if other.name != actor.name
            and other.name in context.present_actors
            and keypoint_markers(job, other).names == layout.names
        ]
        cameras = [view_crop.view_frame.camera for view_crop in context.view_crops]
        views = keypoint_rays(job, cameras, context.frame, layout.names)
        expected = context.predicted.points(self._markers)
        self._rays = select_actor_rays(
            views, expected, other_actors, layout, context.body_model.size
        )

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        if self._rays is None:
            return []
        tolerance = _ROUGH_TOLERANCE if rough else ray_term.TOLERANCE
        sigmas = self._layout.sigmas * self.context.body_model.unit
        return [ray_term.ray_term(self._markers, sigmas, self._rays, tolerance)]

    def score_fit(self, posed: PosedSkeleton) -> FitScore | None:
        if self._rays is None:
            return None
        return ray_term.score_ray_fit(
            self.context.body_model, posed, self._markers, self._layout.sigmas, self._rays
        )

    def stored_rays(self) -> dict[str, RayObservation]:
        if (rays := self._rays) is None:
            return {}
        return {
            view_crop.name: RayObservation(directions.astype("f4"), weights.astype("f2"))
            for view_crop in self.context.view_crops
            for origin, directions, weights in zip(rays.origins, rays.directions, rays.weights)
            if np.array_equal(origin, view_crop.view_frame.camera.position)
        }

    def learn(self, posed: PosedSkeleton, doubt: Floats) -> None:
        if self._rays is None or len(self._rays.origins) < 2:
            return
        body_model, layout = self.context.body_model, self._layout
        points, weights = triangulate(self._rays, TOLERANCE * body_model.size)
        self.context.state.cues.keypoint_offsets = ray_term.updated_offsets(
            self._offsets,
            posed,
            self._markers,
            points,
            np.sort(weights, axis=0)[-2] * (doubt[layout.bones] < DOUBTFUL),
            ray_term.TOLERANCE * layout.sigmas * body_model.unit,
        )
