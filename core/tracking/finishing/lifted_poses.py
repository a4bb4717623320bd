"""With one view, starts the whole-take solve from the pose network's own 3D poses.

The tracker carries a wrong depth from frame to frame, as one view never contradicts it. The
network's errors are large, but they do not last.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...arrays import Floats
from ...body import landmarks
from ...body.body_model import BodyModel
from ...body.skeleton import Pose
from ...evidence.people.single_view import lifted
from ...job.job import Actor, Job
from ...job.records import FrameResult
from ..initialisation.landmark_pose import pose_from_landmarks

_DISTANCE_SECONDS = 0.25  # over which the actor's distance from the camera is averaged
_POSE_SECONDS = 0.03  # and the landmarks
_POSE_RATE = 15  # new poses a second; the solve fills in the rest
_TRUNK = landmarks.SHOULDERS + landmarks.HIPS


def lifted_poses(
    job: Job, body_models: Sequence[BodyModel], tracked: Mapping[int, FrameResult]
) -> Iterator[FrameResult]:
    """The results with each humanoid posed afresh, wherever it is detected and not held."""
    humans = [
        (actor, model, _lifted_landmarks(job, actor, model, tracked))
        for actor, model in zip(job.actors, body_models, strict=True)
        if model.landmarks is not None
    ]
    last: dict[str, tuple[int, Pose]] = {}
    for frame in sorted(tracked):
        result = tracked[frame]
        actors = dict(result.actors)
        for actor, model, found in humans:
            if frame not in found or frame in actor.holds:
                continue
            own, solved = actors[actor.name], model.articulation.mask(model.articulation.bones)
            if actor.name not in last or frame - last[actor.name][0] >= job.fps / _POSE_RATE:
                last[actor.name] = frame, pose_from_landmarks(model.body, own.pose, *found[frame])
            # Flow and the surface were matched to the tracked pose.
            kept = own.observations and replace(own.observations, flow=None, surface=None)
            pose = own.pose.with_bones(solved, last[actor.name][1])
            actors[actor.name] = replace(own, pose=pose, observations=kept)
        yield replace(result, actors=actors)


def _lifted_landmarks(
    job: Job, actor: Actor, model: BodyModel, tracked: Mapping[int, FrameResult]
) -> dict[int, tuple[Floats, Floats]]:
    """By frame: the landmarks (33, 3), a little smoothed, and their weights (33,)."""
    assert model.landmarks is not None
    (view,), reach = job.views, landmarks.reach(model.landmarks_in(actor.start))
    rows = {}
    for frame in sorted(tracked):
        observations, camera = tracked[frame].actors[actor.name].observations, view.camera_at(frame)
        rays = observations.rays.get(view.camera.name) if observations else None
        if camera and rays and rays.pose_3d is not None:
            points = lifted(np.zeros(3), rays.directions.astype(float), rays.pose_3d, reach)
            rows[frame] = camera.position, points, rays.weights.astype(float)
    if not rows:
        return {}
    origins, points, weights = map(np.array, zip(*rows.values()))
    distances = np.linalg.norm(points[:, _TRUNK].mean(1), axis=1)
    smooth = gaussian_filter1d(distances, _DISTANCE_SECONDS * job.rate, mode="nearest")
    points *= (smooth / distances)[:, None, None]
    points = gaussian_filter1d(points, _POSE_SECONDS * job.rate, axis=0, mode="nearest")
    return dict(zip(rows, zip(origins[:, None] + points, weights)))
