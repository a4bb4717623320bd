"""Points of the body should lie on the rays through another detector's keypoints."""

from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..body.keypoint_bones import Marks
from ..body.kinematics import Posed, Skin
from ..evidence.people.imported_keypoints import TOLERANCE, marks_of, pick, require_marks, sighted
from ..evidence.people.triangulation import Rays, triangulate
from ..job.job import Actor, Job
from ..job.records import DOUBTFUL
from .ray_verdict import judge_rays
from .support.constraints import Constraints, Fixed, Term
from .support.cue import Cue, Moment, Verdict

_TOLERANCE, _ROUGH_TOLERANCE = 3.0, 10.0  # spreads
_INDEPENDENT_VIEWS = 3  # a detector errs alike in every view, so more add little
_LEARNING, _LEAK = 0.1, 0.4  # a frame; the leak keeps offsets from following a pose that drifts
_OFFSETS = "keypoint_offsets"  # in the actor's memory


@lru_cache(maxsize=16)
def _markers(job: Job, actor: Actor) -> Skin:
    marks = marks_of(job, actor)
    return Skin.markers(marks.rest, marks.bones)


def keypoint_term(markers: Skin, marks: Marks, rays: Rays, unit: float, tolerance: float) -> Fixed:
    """Σ over views and points of w·ρ(distance from marker to ray) / spread²."""
    views, points = np.nonzero(rays.weights)
    spreads = marks.spreads[points] * unit
    weights = rays.weights[views, points] * min(1, _INDEPENDENT_VIEWS / len(rays.origins))
    lines = rays.origins[views], rays.directions[views, points]
    return Fixed(
        Constraints.on_rays(markers, points, *lines, weights / spreads**2, tolerance * spreads)
    )


class KeypointCue(Cue):
    """Follows the person nearest the prediction in each view, and learns where on the rig the
    detector puts each point."""

    def __init__(self, moment: Moment) -> None:
        super().__init__(moment)
        job, actor = moment.job, moment.actor
        require_marks(job)
        self._marks = marks = marks_of(job, actor)
        blank = np.zeros(marks.rest.shape, np.float32)
        self._offsets = moment.memory.get(_OFFSETS, blank)
        self._markers = _markers(job, actor).shifted(self._offsets)
        rivals = [
            moment.company[other.name].posed.points(_markers(job, other))
            for other in job.actors
            if other.name != actor.name
            and other.name in moment.company
            and marks_of(job, other).names == marks.names
        ]
        cameras = [shot.exposure.camera for shot in moment.shots]
        views = sighted(job, cameras, moment.frame, marks.names)
        expected = moment.predicted.points(self._markers)
        self._rays = pick(views, expected, rivals, marks, moment.figure.size)

    def terms(self, posed: Posed, rough: bool) -> list[Term]:
        if self._rays is None:
            return []
        tolerance, unit = _ROUGH_TOLERANCE if rough else _TOLERANCE, self.moment.figure.unit
        return [keypoint_term(self._markers, self._marks, self._rays, unit, tolerance)]

    def judge(self, posed: Posed) -> Verdict | None:
        if self._rays is None:
            return None
        return judge_rays(self.moment.figure, posed, self._markers, self._marks.spreads, self._rays)

    def learn(self, posed: Posed, doubt: Floats) -> None:
        """A running mean of each point's miss in its bone's frame, which leaks towards zero."""
        if self._rays is None or len(self._rays.origins) < 2:
            return
        figure, marks = self.moment.figure, self._marks
        points, weights = triangulate(self._rays, TOLERANCE * figure.size)
        misses = points - posed.points(self._markers)
        sizes = np.linalg.norm(misses, axis=1) / (_TOLERANCE * marks.spreads * figure.unit)
        trust = np.sort(weights, axis=0)[-2] * (doubt[marks.bones] < DOUBTFUL) / (1 + sizes**4)
        local = np.linalg.solve(posed.linear_maps(self._markers), misses[..., None])[..., 0]
        change = _LEARNING * trust[:, None] * (local - _LEAK * self._offsets)
        self.moment.memory[_OFFSETS] = (self._offsets + change).astype(np.float32)
