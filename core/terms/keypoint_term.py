"""Points of the body should lie on the rays through another detector's keypoints."""

from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..body.keypoint_bones import KeypointMarkers
from ..body.kinematics import PosedSkeleton, Skin
from ..evidence.people.imported_keypoints import (
    TOLERANCE,
    keypoint_markers,
    keypoint_rays,
    pick,
    require_keypoint_markers,
)
from ..evidence.people.triangulation import Rays, triangulate
from ..job.job import Actor, Job
from ..job.records import DOUBTFUL
from .ray_verdict import score_ray_fit
from .support.constraints import Constraints, FixedTerm, Term
from .support.cue import Cue, FitScore, FrameContext

_TOLERANCE, _ROUGH_TOLERANCE = 3.0, 10.0  # spreads
_INDEPENDENT_VIEWS = 3  # a detector errs alike in every view, so more add little
_LEARNING, _LEAK = 0.1, 0.4  # a frame; the leak keeps offsets from following a pose that drifts
_OFFSETS = "keypoint_offsets"  # in the actor's memory


@lru_cache(maxsize=16)
def _markers(job: Job, actor: Actor) -> Skin:
    marks = keypoint_markers(job, actor)
    return Skin.markers(marks.rest, marks.bones)


def keypoint_term(
    markers: Skin, marks: KeypointMarkers, rays: Rays, unit: float, tolerance: float
) -> FixedTerm:
    """Σ over views and points of w·ρ(distance from marker to ray) / spread²."""
    views, points = np.nonzero(rays.weights)
    spreads = marks.spreads[points] * unit
    weights = rays.weights[views, points] * min(1, _INDEPENDENT_VIEWS / len(rays.origins))
    lines = rays.origins[views], rays.directions[views, points]
    return FixedTerm(
        Constraints.on_rays(markers, points, *lines, weights / spreads**2, tolerance * spreads)
    )


class KeypointCue(Cue):
    """Follows the person nearest the prediction in each view, and learns where on the rig the
    detector puts each point."""

    def __init__(self, context: FrameContext) -> None:
        super().__init__(context)
        job, actor = context.job, context.actor
        require_keypoint_markers(job)
        self._marks = marks = keypoint_markers(job, actor)
        blank = np.zeros(marks.rest.shape, np.float32)
        self._offsets = context.memory.get(_OFFSETS, blank)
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
        tolerance, unit = _ROUGH_TOLERANCE if rough else _TOLERANCE, self.context.body_model.unit
        return [keypoint_term(self._markers, self._marks, self._rays, unit, tolerance)]

    def score_fit(self, posed: PosedSkeleton) -> FitScore | None:
        if self._rays is None:
            return None
        return score_ray_fit(
            self.context.body_model, posed, self._markers, self._marks.spreads, self._rays
        )

    def learn(self, posed: PosedSkeleton, doubt: Floats) -> None:
        """A running mean of each point's miss in its bone's frame, which leaks towards zero."""
        if self._rays is None or len(self._rays.origins) < 2:
            return
        body_model, marks = self.context.body_model, self._marks
        points, weights = triangulate(self._rays, TOLERANCE * body_model.size)
        misses = points - posed.points(self._markers)
        sizes = np.linalg.norm(misses, axis=1) / (_TOLERANCE * marks.spreads * body_model.unit)
        trust = np.sort(weights, axis=0)[-2] * (doubt[marks.bones] < DOUBTFUL) / (1 + sizes**4)
        local = np.linalg.solve(posed.linear_maps(self._markers), misses[..., None])[..., 0]
        change = _LEARNING * trust[:, None] * (local - _LEAK * self._offsets)
        self.context.memory[_OFFSETS] = (self._offsets + change).astype(np.float32)
