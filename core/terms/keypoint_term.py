"""Points of the body should lie on the rays through another detector's keypoints."""

from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..body.kinematics import PosedSkeleton, Skin
from ..evidence.people.imported_keypoints import (
    TOLERANCE,
    keypoint_markers,
    keypoint_rays,
    pick,
    require_keypoint_markers,
)
from ..evidence.people.triangulation import triangulate
from ..job.job import Actor, Job
from ..job.records import DOUBTFUL
from . import ray_term
from .support.constraints import Term
from .support.cue import Cue, FitScore
from .support.frame_context import FrameContext

_ROUGH_TOLERANCE = 10.0  # sigmas; a fast limb may be far from its prediction


@lru_cache(maxsize=16)
def _markers(job: Job, actor: Actor) -> Skin:
    marks = keypoint_markers(job, actor)
    return Skin.markers(marks.rest, marks.bones)


class KeypointCue(Cue):
    """Follows the person nearest the prediction in each view, and learns where on the rig the
    detector puts each point."""

    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        job, actor = context.job, context.actor
        require_keypoint_markers(job)
        self._marks = marks = keypoint_markers(job, actor)
        learned = context.state.cues.keypoint_offsets
        self._offsets = np.zeros(marks.rest.shape, np.float32) if learned is None else learned
        self._markers = _markers(job, actor).shifted(self._offsets)
        rivals = [
            context.present_actors[other.name].posed.points(_markers(job, other))
            for other in job.actors
            if other.name != actor.name
            and other.name in context.present_actors
            and keypoint_markers(job, other).names == marks.names
        ]
        cameras = [view_crop.view_frame.camera for view_crop in context.view_crops]
        views = keypoint_rays(job, cameras, context.frame, marks.names)
        expected = context.predicted.points(self._markers)
        self._rays = pick(views, expected, rivals, marks, context.body_model.size)

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        if self._rays is None:
            return []
        tolerance = _ROUGH_TOLERANCE if rough else ray_term.TOLERANCE
        sigmas = self._marks.sigmas * self.context.body_model.unit
        return [ray_term.ray_term(self._markers, sigmas, self._rays, tolerance)]

    def score_fit(self, posed: PosedSkeleton) -> FitScore | None:
        if self._rays is None:
            return None
        return ray_term.score_ray_fit(
            self.context.body_model, posed, self._markers, self._marks.sigmas, self._rays
        )

    def learn(self, posed: PosedSkeleton, doubt: Floats) -> None:
        if self._rays is None or len(self._rays.origins) < 2:
            return
        body_model, marks = self.context.body_model, self._marks
        points, weights = triangulate(self._rays, TOLERANCE * body_model.size)
        self.context.state.cues.keypoint_offsets = ray_term.updated_offsets(
            self._offsets,
            posed,
            self._markers,
            points,
            np.sort(weights, axis=0)[-2] * (doubt[marks.bones] < DOUBTFUL),
            ray_term.TOLERANCE * marks.sigmas * body_model.unit,
        )
