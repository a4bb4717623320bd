"""Fits a default body to each person's proportions from keypoints alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...body import landmarks
from ...body.body_model import BodyModel
from ...body.default_body import default_body
from ...body.keypoint_bones import KeypointMarkers, place_keypoint_markers
from ...body.kinematics import PosedSkeleton
from ...body.skeleton import Pose
from ...errors import RigtraceError
from ...evidence.people.association import evenly_spaced_frames
from ...evidence.people.imported_keypoints import keypoint_rays, keypoints_of, triangulate_people
from ...evidence.people.person import ACTOR_SHARE, MAX_SPEED, Person
from ...evidence.people.triangulation import Rays
from ...formats.keypoints import point_names
from ...job.job import Job
from ...job.records import FittedBody, Notice
from ...solvers.shape_fit import ShapedBody, ShapeModel, fit_shape
from ...terms.landmark_term import landmark_term
from ...terms.support.constraints import Constraints
from ..initialisation.keypoint_pose import as_landmarks, landmark_columns
from ..initialisation.landmark_pose import pose_from_landmarks


@dataclass(frozen=True)
class KeypointFitOptions:
    """Fitting a body to keypoints."""

    max_frames: int = 10  # that a body is fitted to
    interval: float = 0.15  # seconds between the frames in which people are triangulated
    max_duration: float = 4.0  # seconds that those frames span
    robust_scales: tuple[float, ...] = (0.15, 0.08, 0.04, 0.02, 0.0, 0.0)  # metres, at each step


_OPTIONS = KeypointFitOptions()


def fit_bodies_to_keypoints(job: Job) -> Iterator[FittedBody | Notice]:
    """One body for each of `job.people`, the best seen first, posed where they first appear."""
    average = default_body()
    body_model = BodyModel(average, Pose.rest(len(average.skeleton)), vertices=500)
    keypoints = place_keypoint_markers(point_names(keypoints_of(job)), average, {})
    start, tracks = _associate_people(job, body_model, keypoints)
    if not tracks:
        raise RigtraceError(
            "No two cameras' keypoints show the same person's shoulders and hips. Check the "
            "calibration, or give a template if it is not a person."
        )
    if job.people and len(tracks) < job.people:
        found = f"Only {len(tracks)} of {job.people} people were found in frame {start}."
        yield Notice(found, warning=True)
    for track in tracks:
        observations = [
            track[at] for at in evenly_spaced_frames(range(len(track)), _OPTIONS.max_frames)
        ]
        fitted = _fit(body_model, keypoints, observations)
        yield Notice(f"Fitted a body {fitted.shape['height']:.2f} m tall, from keypoints.")
        yield replace(fitted, frame=start)


def _associate_people(
    job: Job, body_model: BodyModel, keypoints: KeypointMarkers
) -> tuple[int, list[list[Person]]]:
    """The first frame that shows the actors, and each as seen then and in some later frames."""

    def people(frame: int) -> list[Person]:
        cameras = [camera for view in job.views if (camera := view.camera_at(frame))]
        found = triangulate_people(
            keypoint_rays(job, cameras, frame, keypoints.names), keypoints, body_model.size
        )
        return [each for each in found if as_landmarks(body_model, keypoints, each) is not None]

    stride = max(1, round(_OPTIONS.interval * job.fps))
    frames, first = job.frames[::stride], list[Person]()
    for index, frame in enumerate(job.frames[::stride]):
        if len(found := people(frame)) > len(first):
            frames, first = job.frames[index * stride :: stride], found
        if len(first) >= (job.people or 1):
            break
    tracks = [[each] for each in first]
    for frame in frames[1 : round(_OPTIONS.max_duration / _OPTIONS.interval)] if tracks else ():
        for person in people(frame):
            gaps = [np.linalg.norm(track[-1].centre - person.centre) for track in tracks]
            if min(gaps) < MAX_SPEED * _OPTIONS.interval:
                tracks[int(np.argmin(gaps))].append(person)
    supports = np.array([sum(each.support for each in track) for track in tracks])
    count = job.people or int((supports >= ACTOR_SHARE * supports.max(initial=0)).sum())
    return frames[0], [tracks[at] for at in np.argsort(-supports, kind="stable")[:count]]


def _fit(average: BodyModel, keypoints: KeypointMarkers, observations: list[Person]) -> FittedBody:
    people = [
        at for each in observations if (at := as_landmarks(average, keypoints, each)) is not None
    ]
    model = ShapeModel(float(np.median([landmarks.reach(points) for points in people])))
    poses = [
        pose_from_landmarks(model.body_model.body, model.rest_pose, points) for points in people
    ]
    columns, unit = landmark_columns(keypoints), model.body_model.unit
    order = [columns.get(at, 0) for at in range(landmarks.COUNT)]
    valid = np.isin(np.arange(landmarks.COUNT), list(columns))

    def joints(
        rays: Rays, shaped: ShapedBody, posed: PosedSkeleton, robust_scale: float
    ) -> list[Constraints]:
        rays = Rays(rays.origins, rays.directions[:, order], rays.weights[:, order] * valid)
        return [landmark_term(shaped.markers, rays, unit).rows]

    values, poses = fit_shape(
        model, poses, ([partial(joints, s.rays) for s in observations], _OPTIONS.robust_scales)
    )
    shape, body, pose = model.result(values, poses[0])
    return FittedBody(body, pose, shape)
