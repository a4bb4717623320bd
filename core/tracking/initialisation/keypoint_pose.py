"""Any rig's pose from one frame's keypoints."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats
from ...body import landmarks
from ...body.body_model import BodyModel, PosedBody
from ...body.keypoint_bones import KeypointMarkers, human_name
from ...body.kinematics import Skin
from ...body.skeleton import Pose
from ...evidence.people.imported_keypoints import (
    keypoint_markers,
    keypoint_rays,
    triangulate_people,
)
from ...evidence.people.person import Person, nearest_first
from ...geometry import rotations
from ...geometry.camera import Camera
from ...job.job import Actor, Job
from ...solvers.gauss_newton import PoseProblem, minimise
from ...terms.pose_prior import PosePrior
from ...terms.support.constraints import Constraints, FixedTerm
from .landmark_pose import pose_from_landmarks

_TRUNK = landmarks.SHOULDERS + landmarks.HIPS


@dataclass(frozen=True)
class KeypointPoseOptions:
    """Fitting a rig to triangulated keypoints."""

    same_person_distance: float = 0.05  # body sizes from another actor's surface, to be that actor
    min_confidence: float = 0.1  # of a keypoint that is used as a landmark
    iterations: int = 25  # of each fit
    prior_sigma: float = 3.0  # radians from the pose that a fit starts at


_OPTIONS = KeypointPoseOptions()


def from_keypoints(
    job: Job,
    actor: Actor,
    expected: PosedBody,
    free: Bools,
    frame: int,
    cameras: Sequence[Camera],
    others: Sequence[PosedBody],
) -> Iterator[Pose]:
    """A pose for each triangulated person who is not one of `others`, the nearest first.

    Only `free` bones (J,) move. Yields nothing if the job has no keypoints.
    """
    body_model, keypoints, start = (
        expected.body_model,
        keypoint_markers(job, actor),
        expected.posed.pose,
    )
    found = triangulate_people(
        keypoint_rays(job, cameras, frame, keypoints.names), keypoints, body_model.size
    )
    found = [each for each in found if not any(_is_same_person(each, other) for other in others)]
    for each in nearest_first(found, expected.centre):
        yield fit_to_keypoints(body_model, keypoints, start, free, each)


def _is_same_person(observed: Person, actor: PosedBody) -> bool:
    gaps = np.linalg.norm(
        observed.points[observed.confidences > 0, None] - actor.sample, axis=-1
    ).min(1)
    return bool(np.median(gaps) < _OPTIONS.same_person_distance * actor.body_model.size)


def fit_to_keypoints(
    body_model: BodyModel, keypoints: KeypointMarkers, start: Pose, free: Bools, observed: Person
) -> Pose:
    """Align the whole rig with the person's keypoints, and then fit its `free` bones (J,)."""
    markers = Skin.markers(keypoints.rest, keypoints.bones)

    def fitted(pose: Pose, bones: Bools, targets: Floats) -> Pose:
        points = np.repeat(np.arange(len(targets)), 3)
        planes = np.column_stack([np.tile(np.eye(3), (len(targets), 1)), -targets.ravel()])
        sigmas, ones = keypoints.sigmas[points] * body_model.unit, np.ones((len(points), 1))
        weights = observed.confidences[points] / sigmas**2
        rows = Constraints(markers, points[:, None], ones, planes, weights, 8 * sigmas)
        prior = PosePrior(
            body_model, body_model.articulation.only(bones & free), pose, _OPTIONS.prior_sigma
        )
        problem = PoseProblem(body_model, body_model.proxy.skin, [FixedTerm(rows)], prior)
        return minimise(problem, pose, 20 * body_model.size, _OPTIONS.iterations)

    if (person := as_landmarks(body_model, keypoints, observed)) is not None:
        pose = start.with_bones(free, pose_from_landmarks(body_model.body, start, person))
    else:
        pose, current = start, body_model.posed(start).points(markers)
        rotation, centroid = _kabsch(current, observed.points, observed.confidences)
        # A rotation of 180° is a saddle point for local optimisation, so it is applied in stages.
        for fraction in (0, 1 / 3, 2 / 3, 1):
            partial_rotation = rotations.from_vector(
                fraction * rotations.between(rotations.IDENTITY, rotation)
            )
            targets = (current - centroid) @ rotations.to_matrix(
                partial_rotation
            ).T + observed.centre
            pose = fitted(pose, body_model.articulation.mask(body_model.roots), targets)
    return fitted(pose, free, observed.points)


def _kabsch(source: Floats, target: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The quaternion that best rotates `source` (L, 3) onto `target`, and the source's centroid."""
    centroids = [np.average(points, axis=0, weights=weights) for points in (source, target)]
    left, _, right = np.linalg.svd((target - centroids[1]).T * weights @ (source - centroids[0]))
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return rotations.from_matrix(left @ right), centroids[0]


def landmark_columns(keypoints: KeypointMarkers) -> dict[int, int]:
    """Landmark → keypoint, for those that are both."""
    names = [human_name(name) for name in keypoints.names]
    return {at: names.index(name) for at, name in enumerate(landmarks.NAMES) if name in names}


def as_landmarks(
    body_model: BodyModel, keypoints: KeypointMarkers, observed: Person
) -> Floats | None:
    """The network's 33 landmarks (33, 3), if this is a humanoid whose trunk is seen.

    A missing one keeps its rest offset from the nearest valid one.
    """
    columns = {
        a: b
        for a, b in landmark_columns(keypoints).items()
        if observed.confidences[b] > _OPTIONS.min_confidence
    }
    if body_model.landmarks is None or not set(_TRUNK) <= set(columns):
        return None
    rest = body_model.landmarks_in(Pose.rest(len(body_model.skeleton)))
    valid, points = list(columns), observed.points[list(columns.values())]
    rotation, _ = _kabsch(rest[valid], points, np.isin(valid, _TRUNK).astype(float))
    nearest = np.linalg.norm(rest[:, None] - rest[valid], axis=-1).argmin(1)
    return points[nearest] + (rest - rest[valid][nearest]) @ rotations.to_matrix(rotation).T
