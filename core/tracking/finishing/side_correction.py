"""Puts left and right back, in the frames where a humanoid was tracked with them exchanged.

That is the whole body, back to front, or the legs alone. The outline fits either way, and no local
step leads from one to the other, so the whole-take solve needs this done first.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...body import landmarks
from ...body.body_model import BodyModel
from ...body.skeleton import Pose
from ...evidence.people.triangulation import Rays, resolve_flips, triangulate
from ...job.job import Job
from ...job.records import ActorResult, FrameResult
from ...solvers.viterbi import viterbi
from ..global_search.limb_swaps import swap_sides_of
from ..initialisation.landmark_pose import pose_from_landmarks


@dataclass(frozen=True)
class SideOptions:
    """Costs are in units of one view's clear vote in one frame. Lengths are for an adult."""

    tolerance: float = 0.08  # metres from a landmark to its ray: the scale of the Cauchy loss
    clear_vote: float = 2.0  # the difference in a view's loss, at which it counts in full
    turned_cost: float = 0.5  # of a frame that is back to front
    legs_cost: float = 0.25  # of one with its legs exchanged, as happens more easily
    switch_cost: float = 4.0


_OPTIONS = SideOptions()
_TRUNK = landmarks.SHOULDERS + landmarks.HIPS
_LEGS = list(landmarks.LEGS)


def correct_facing(
    job: Job, body_models: Sequence[BodyModel], tracked: Mapping[int, FrameResult]
) -> Iterator[FrameResult]:
    """The frames in which the views agree that an actor's left is its right, put right."""
    return _correct(job, body_models, tracked, _TRUNK, _OPTIONS.turned_cost, _turned)


def correct_legs(
    job: Job, body_models: Sequence[BodyModel], tracked: Mapping[int, FrameResult]
) -> Iterator[FrameResult]:
    """The same for the legs alone: where they cross, the tracker may follow the wrong one."""
    return _correct(job, body_models, tracked, _LEGS, _OPTIONS.legs_cost, _with_legs_exchanged)


def _correct(
    job: Job,
    body_models: Sequence[BodyModel],
    tracked: Mapping[int, FrameResult],
    part: list[int],
    cost: float,
    exchange: Callable[[BodyModel, ActorResult, Rays | None], Pose],
) -> Iterator[FrameResult]:
    """`exchange` the sides of the landmarks in `part` where that gains over `cost` a frame."""
    frames = sorted(tracked)
    humans = [
        (actor, model)
        for actor, model in zip(job.actors, body_models, strict=True)
        if model.landmarks is not None
    ]
    costs = np.zeros((len(frames), len(humans), 2))
    for row, frame in enumerate(frames if humans else ()):
        results = tracked[frame].actors
        for column, (actor, model) in enumerate(humans):
            rays = None if frame in actor.holds else _rays(job, frame, results[actor.name])
            votes = _votes(model, results[actor.name], rays, part) if rays else 0.0
            costs[row, column, 1] = cost - votes
    turned = viterbi(costs, _OPTIONS.switch_cost) if costs.size else np.zeros((0, 0))
    for row in np.flatnonzero(turned.any(1)):
        frame, result = frames[row], tracked[frames[row]]
        actors = dict(result.actors)
        for (actor, model), state in zip(humans, turned[row]):
            if state and frame not in actor.holds:
                own = actors[actor.name]
                # Flow and the surface were matched to the wrong side.
                kept = own.observations and replace(own.observations, flow=None, surface=None)
                pose = exchange(model, own, _rays(job, frame, own))
                actors[actor.name] = replace(own, pose=pose, observations=kept)
        yield replace(result, actors=actors)


def _rays(job: Job, frame: int, result: ActorResult) -> Rays | None:
    """Of the pose network's landmarks; None if no view has any."""
    stored = result.observations.rays if result.observations else {}
    seen = [
        (camera.position, rays.directions, rays.weights)
        for view in job.views
        if (rays := stored.get(view.camera.name)) and rays.pose_3d is not None
        if (camera := view.camera_at(frame))
    ]
    return Rays(*(np.array(each, float) for each in zip(*seen))) if seen else None


def _votes(model: BodyModel, result: ActorResult, rays: Rays, part: list[int]) -> float:
    """The views that fit the mirrored labels better, less those that fit them worse."""
    points = model.landmarks_in(result.pose)
    distances = rays.distances(np.array([points, points[landmarks.MIRROR]]))
    losses = rays.weights * np.log1p((distances / (_OPTIONS.tolerance * model.unit)) ** 2)
    straight, mirrored = losses[..., part].sum(2)
    return float(np.clip((straight - mirrored) / _OPTIONS.clear_vote, -1, 1).sum())


def _turned(model: BodyModel, result: ActorResult, rays: Rays | None) -> Pose:
    """Posed afresh from its rays. With fewer than two, it only has its sides exchanged."""
    points = model.landmarks_in(result.pose)[landmarks.MIRROR]
    tolerance = _OPTIONS.tolerance * model.unit
    confidences = np.zeros(landmarks.COUNT)
    if rays and len(rays.origins) > 1:
        rays = replace(rays, weights=rays.weights + 0.02)  # a guess is better than no point
        rays = rays.reordered(resolve_flips(rays, triangulate(rays, tolerance)[0], tolerance))
        points, weights = triangulate(rays, tolerance)
        confidences = np.sort(weights, axis=0)[-2]
    pose = pose_from_landmarks(model.body, result.pose, points, confidences)
    solved = model.articulation.mask(model.articulation.bones)
    return result.pose.with_bones(solved, pose)


def _with_legs_exchanged(model: BodyModel, result: ActorResult, rays: Rays | None) -> Pose:
    return swap_sides_of(model, result.pose, "thigh")
