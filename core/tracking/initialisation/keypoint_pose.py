"""Any rig's pose from one frame's keypoints."""

from collections.abc import Iterator, Sequence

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

_TAKEN = 0.05  # sizes from another actor's surface
_SURE = 0.1  # a point's confidence
_STEPS, _FREEDOM = 25, 3.0  # and radians from the pose that a fit starts at
_TRUNK = landmarks.SHOULDERS + landmarks.HIPS


def from_keypoints(
    job: Job,
    actor: Actor,
    expected: PosedBody,
    free: Bools,
    frame: int,
    cameras: Sequence[Camera],
    others: Sequence[PosedBody],
) -> Iterator[Pose]:
    """Poses that move only `free` bones (J,), onto those who are not `others`; the nearest first.

    Yields nothing if the job has no keypoints.
    """
    body_model, marks, start = (
        expected.body_model,
        keypoint_markers(job, actor),
        expected.posed.pose,
    )
    found = triangulate_people(
        keypoint_rays(job, cameras, frame, marks.names), marks, body_model.size
    )
    found = [each for each in found if not any(_is(each, other) for other in others)]
    for each in nearest_first(found, expected.centre):
        yield posed_on(body_model, marks, start, free, each)


def _is(seen: Person, actor: PosedBody) -> bool:
    gaps = np.linalg.norm(seen.points[seen.confidences > 0, None] - actor.sample, axis=-1).min(1)
    return bool(np.median(gaps) < _TAKEN * actor.body_model.size)


def posed_on(
    body_model: BodyModel, marks: KeypointMarkers, start: Pose, free: Bools, seen: Person
) -> Pose:
    """Turns and moves the whole rig onto the points, and then bends it."""
    markers = Skin.markers(marks.rest, marks.bones)

    def fitted(pose: Pose, bones: Bools, targets: Floats) -> Pose:
        points = np.repeat(np.arange(len(targets)), 3)
        planes = np.column_stack([np.tile(np.eye(3), (len(targets), 1)), -targets.ravel()])
        spreads, ones = marks.sigmas[points] * body_model.unit, np.ones((len(points), 1))
        weights = seen.confidences[points] / spreads**2
        rows = Constraints(markers, points[:, None], ones, planes, weights, 8 * spreads)
        prior = PosePrior(body_model, body_model.articulation.only(bones & free), pose, _FREEDOM)
        problem = PoseProblem(body_model, body_model.proxy.skin, [FixedTerm(rows)], prior)
        return minimise(problem, pose, 20 * body_model.size, _STEPS)

    if (person := as_landmarks(body_model, marks, seen)) is not None:
        pose = start.with_bones(free, pose_from_landmarks(body_model.body, start, person))
    else:
        pose, here = start, body_model.posed(start).points(markers)
        turn, middle = _best_turn(here, seen.points, seen.confidences)
        # Half a turn is a saddle for local optimisation, so it goes there in stages.
        for share in (0, 1 / 3, 2 / 3, 1):
            partly = rotations.from_vector(share * rotations.between(rotations.IDENTITY, turn))
            targets = (here - middle) @ rotations.to_matrix(partly).T + seen.centre
            pose = fitted(pose, body_model.articulation.mask(body_model.roots), targets)
    return fitted(pose, free, seen.points)


def _best_turn(source: Floats, target: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The quaternion that best turns points (L, 3) onto others, and the source's middle."""
    middles = [np.average(points, axis=0, weights=weights) for points in (source, target)]
    left, _, right = np.linalg.svd((target - middles[1]).T * weights @ (source - middles[0]))
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return rotations.from_matrix(left @ right), middles[0]


def landmark_columns(marks: KeypointMarkers) -> dict[int, int]:
    """Landmark → keypoint, for those that are both."""
    names = [human_name(name) for name in marks.names]
    return {at: names.index(name) for at, name in enumerate(landmarks.NAMES) if name in names}


def as_landmarks(body_model: BodyModel, marks: KeypointMarkers, seen: Person) -> Floats | None:
    """The network's 33 landmarks (33, 3), if this is a humanoid whose trunk is seen.

    One that is missing keeps its place at rest beside the nearest that is there.
    """
    columns = {a: b for a, b in landmark_columns(marks).items() if seen.confidences[b] > _SURE}
    if body_model.landmarks is None or not set(_TRUNK) <= set(columns):
        return None
    rest = body_model.posed(Pose.rest(len(body_model.skeleton))).points(body_model.landmarks)
    known, points = list(columns), seen.points[list(columns.values())]
    turn, _ = _best_turn(rest[known], points, np.isin(known, _TRUNK).astype(float))
    nearest = np.linalg.norm(rest[:, None] - rest[known], axis=-1).argmin(1)
    return points[nearest] + (rest - rest[known][nearest]) @ rotations.to_matrix(turn).T
