"""Detects a camera that was bumped after calibration, from people's landmarks, and corrects it.

Distances are in reaches, a measure of a person's size: see `landmarks.reach`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints
from ...body import landmarks
from ...evidence.people.multi_view import TOLERANCE
from ...evidence.people.person import Person
from ...evidence.people.triangulation import Rays
from ...geometry.camera import Camera
from ...geometry.camera_update import updated_rotation, with_pose
from ...job.job import View
from ...job.records import Finding, Notice
from ...solvers.robust_loss import cauchy_loss, cauchy_weights
from .ray_system import ray_system

REFINE_HINT = "Track, and then refine the cameras."
ALLOWED_HINT = "Tracking allows for that; Refine Cameras mends it."
MIN_VIEWS = 4  # of three that disagree, any could be the wrong one

# In reaches at the actor. The pose network's own bias from a viewpoint stays below it.
BUMP_THRESHOLD = 0.022
_ROTATION_PRIOR = 30.0  # 1 / radians²; only settles what the landmarks leave open
_ITERATIONS = 4  # of Gauss-Newton
_USED_LANDMARKS = np.concatenate(
    [[0], landmarks.pair("ear"), landmarks.LIMB_JOINTS, landmarks.LEGS[4:]]
)


@dataclass(frozen=True, eq=False)
class RotationError:
    """The rotation of one camera since its calibration."""

    view: int
    rotation: Floats  # (3, 3) in the world: from the calibrated rays to the true ones
    angle: float  # radians by which the actors appear to have moved
    distance: float  # the same in reaches
    cost: float  # the Cauchy loss that remains after the correction


def correct_rotations(
    views: Sequence[View], people: Sequence[Person]
) -> tuple[list[View], list[Notice]]:
    """The views with bumped cameras rotated to fit, and a warning for each of those."""
    views, notices = list(views), []
    for error, fault in _rotation_errors(views, people):
        views[error.view] = rotated_view(views[error.view], error.rotation)
        notices.append(Notice(f"{fault} {ALLOWED_HINT}", True))
    return views, notices


def rotation_findings(views: Sequence[View], people: Sequence[Person]) -> list[Finding]:
    return [
        Finding(views[error.view].camera.name, "disagrees", f"{fault} {REFINE_HINT}")
        for error, fault in _rotation_errors(views, people)
    ]


def bump_text(camera: Camera, error: RotationError) -> str:
    return (
        f"{camera.name} disagrees with the other cameras by about "
        f"{error.angle * max(camera.focal):.0f} px, as if it had moved since calibration."
    )


def _rotation_errors(
    views: Sequence[View], people: Sequence[Person]
) -> Iterator[tuple[RotationError, str]]:
    rays, reach = _all_rays([view.camera for view in views], people)
    suspects = [index for index in range(len(views)) if rays.weights[index].any()]
    while len(suspects) >= MIN_VIEWS:
        error = likeliest_rotation_error(rays, suspects, reach)
        if error.distance < BUMP_THRESHOLD:
            break
        suspects.remove(error.view)
        rays = rotated_rays(rays, error.view, error.rotation)
        yield error, bump_text(views[error.view].camera, error)


def suspects_rotation_error(views: Sequence[View], people: Sequence[Person]) -> bool:
    """A lenient test on a frame or two, to decide whether more frames are worth checking."""
    rays, reach = _all_rays([view.camera for view in views], people)
    suspects = [index for index in range(len(views)) if rays.weights[index].any()]
    return (
        len(suspects) >= MIN_VIEWS
        and likeliest_rotation_error(rays, suspects, reach).distance > 0.7 * BUMP_THRESHOLD
    )


def _all_rays(cameras: Sequence[Camera], people: Sequence[Person]) -> tuple[Rays, float]:
    """All people's rays, with weight 0 where undetected, and their median reach in metres."""
    origins = np.array([camera.position for camera in cameras])
    names = [camera.name for camera in cameras]
    directions = np.tile([0.0, 0.0, 1.0], (len(cameras), len(people), len(_USED_LANDMARKS), 1))
    weights = np.zeros(directions.shape[:-1])
    for index, person in enumerate(people):
        views: Ints = np.array([names.index(name) for name in person.detections_2d])
        # For a camera that has moved since, recast the rays from its first position.
        starts, vectors = person.rays.origins[:, None], person.rays.directions[:, _USED_LANDMARKS]
        depths = np.linalg.norm(person.points[_USED_LANDMARKS] - starts, axis=-1, keepdims=True)
        vectors = starts + depths * vectors - origins[views, None]
        directions[views, index] = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
        weights[views, index] = person.rays.weights[:, _USED_LANDMARKS]
    reach = float(np.median([landmarks.reach(person.points) for person in people] or [1.0]))
    return Rays(
        origins, directions.reshape(len(cameras), -1, 3), weights.reshape(len(cameras), -1)
    ), reach


def likeliest_rotation_error(rays: Rays, suspects: Sequence[int], reach: float) -> RotationError:
    """The rotation of one suspect view that leaves the lowest cost. `reach` is in metres."""
    return min(
        (_fit_rotation(rays, view, reach) for view in suspects), key=lambda error: error.cost
    )


def _fit_rotation(rays: Rays, view: int, reach: float) -> RotationError:
    """Minimises Σ w·ρ(distance from point to ray) over one camera's rotation.

    Gauss-Newton with IRLS for the Cauchy loss ρ, and the points eliminated.
    """
    rotation, scale = np.eye(3), TOLERANCE * reach / 2
    rotated, weights = rays, rays.weights
    for _ in range(_ITERATIONS):
        hessian, gradient = ray_system(rotated, weights, [view])
        step = -np.linalg.solve(hessian + _ROTATION_PRIOR * scale**2 * np.eye(3), gradient)
        rotation = updated_rotation(rotation, step)
        rotated = rotated_rays(rays, view, rotation)
        residuals = rotated.distances(rotated.nearest(weights)) / scale
        weights = cauchy_weights(residuals**2, rays.weights)
    angles = np.linalg.norm(rotated.directions[view] - rays.directions[view], axis=1)
    depths = np.linalg.norm(rotated.nearest(weights) - rays.origins[view], axis=1)
    angle, depth = (np.average(x, weights=rays.weights[view]) for x in (angles, depths))
    cost = float((rays.weights * cauchy_loss(residuals**2)).sum())
    return RotationError(view, rotation, float(angle), float(angle * depth / reach), cost)


def rotated_rays(rays: Rays, view: int, rotation: Floats) -> Rays:
    """The rays, with those of one view rotated by a world rotation (3, 3)."""
    directions = rays.directions.copy()
    directions[view] = directions[view] @ rotation.T
    return replace(rays, directions=directions)


def rotated_view(view: View, rotation: Floats) -> View:
    """A camera path is solved from the first pose, and so rotates with it."""
    old = view.camera
    camera = with_pose(old, old.camera_from_world[:3, :3] @ rotation.T, old.position)
    change = np.linalg.solve(old.camera_from_world, camera.camera_from_world)
    path = view.path and {frame: matrix @ change for frame, matrix in view.path.items()}
    return replace(view, camera=camera, path=path)
