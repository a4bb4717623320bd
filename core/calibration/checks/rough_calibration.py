"""Rotates roughly calibrated cameras until their rays meet at the people.

Half a degree is a quarter of a metre at 30 m. Triangulation then drops views, so no later step
sees the error, and of three cameras none can be blamed for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...evidence.people.multi_view import TOLERANCE, landmark_rays
from ...evidence.people.person import Person
from ...evidence.people.triangulation import Rays, resolve_flips, triangulate
from ...geometry import rotations
from ...job.job import View
from ...job.records import Finding, Notice
from ...solvers.robust_loss import cauchy_weights
from .ray_system import ray_system
from .rotation_check import ALLOWED_HINT, REFINE_HINT, rotated_view


@dataclass(frozen=True)
class RoughCalibrationOptions:
    """When the cameras are rotated, and by how much."""

    max_error: float = 0.035  # reaches, by which the worst view of a sound take misses the people
    max_remaining: float = 0.6  # of that view's error, after the rotation
    min_sightings: int = 2  # in a view, for it to be used: one may be of somebody else
    # In reaches: the robust scale of each iteration.
    scales: tuple[float, ...] = (1.0, 0.3, 0.2, 0.1, 0.05, *[TOLERANCE] * 6)
    shift_cost: float = 0.1  # metres of residual that cost as much as moving the people a metre


_OPTIONS = RoughCalibrationOptions()
_JOINTS = landmarks.LIMB_JOINTS


@dataclass(frozen=True, eq=False)
class RotationFit:
    """Views whose cameras were rotated to agree."""

    views: list[View]
    camera: str  # the one that was rotated most
    pixels: float  # by which that moves the people in its picture

    @property
    def fault(self) -> str:
        return (
            f"{self.camera} is off by about {self.pixels:.0f} px, and other cameras may be too: "
            "the calibration is rough, or a camera has moved since."
        )

    @property
    def notice(self) -> Notice:
        return Notice(f"{self.fault} {ALLOWED_HINT}", warning=True)

    @property
    def finding(self) -> Finding:
        return Finding(self.camera, "disagrees", f"{self.fault} {REFINE_HINT}")


def can_fit_to_people(views: Sequence[View]) -> bool:
    """Not with two views, where rotations can hide other faults: those need the diagnosis."""
    return sum(view.video is not None for view in views) > 2 and not any(v.path for v in views)


def looks_rough(views: Sequence[View], people: Sequence[Person]) -> bool:
    """Whether a view misses these people by much, counting the detections that were dropped."""
    if not (people and can_fit_to_people(views)):
        return False
    return _worst_error(joint_rays(views, people), _reach(people)) > _OPTIONS.max_error


def fit_to_people(views: Sequence[View], people: Sequence[Person]) -> RotationFit | None:
    """`fit_to_rays` for people who were found in all the views together."""
    if not (people and can_fit_to_people(views)):
        return None
    return fit_to_rays(views, joint_rays(views, people), _reach(people))


def fit_to_rays(views: Sequence[View], rays: Rays, reach: float) -> RotationFit | None:
    """None if the views' rays meet as they are, or if no rotation makes them. `reach` is in m."""
    if (error := _worst_error(rays, reach)) <= _OPTIONS.max_error:
        return None
    matrices = _fit_rotations(rays, reach)
    limit = min(_OPTIONS.max_remaining * error, _OPTIONS.max_error)
    if _worst_error(_rotated(rays, matrices), reach) > limit:
        return None
    rotated = [rotated_view(view, matrix) for view, matrix in zip(views, matrices, strict=True)]
    towards = np.median(rays.nearest(rays.weights), axis=0) - rays.origins
    towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    angles = np.linalg.norm(np.einsum("cij,cj->ci", matrices, towards) - towards, axis=1)
    worst = views[int(angles.argmax())].camera
    return RotationFit(rotated, worst.name, float(angles.max() * max(worst.focal)))


def _reach(people: Sequence[Person]) -> float:
    return float(np.median([landmarks.reach(person.points) for person in people]))


def _rotated(rays: Rays, matrices: Floats) -> Rays:
    return replace(rays, directions=rays.directions @ matrices.swapaxes(1, 2))


def _worst_error(rays: Rays, reach: float) -> float:
    """In reaches: the largest, over the views, of the median distance from the triangulation."""
    distances = rays.distances(triangulate(rays, TOLERANCE * reach)[0]) / reach
    confident = rays.weights > 0.5 * rays.weights.max(axis=1, keepdims=True)
    medians = [np.median(own[rows]) for own, rows in zip(distances, confident) if rows.any()]
    return float(max(medians, default=0.0))


def joint_rays(views: Sequence[View], people: Sequence[Person]) -> Rays:
    """To everyone's limb joints, from dropped views too; with weight 0 where undetected."""
    cameras = [view.camera for view in views]
    directions = np.tile([0.0, 0.0, 1.0], (len(views), len(people), len(_JOINTS), 1))
    weights = np.zeros(directions.shape[:-1])
    for index, person in enumerate(people):
        detections = person.detections_2d | person.outliers_2d
        reach = landmarks.reach(person.points)
        for view, camera in enumerate(cameras):
            if camera.name in detections:
                rays = landmark_rays([(camera, detections[camera.name])])
                # Left and right are told about the view's own centre, as it is off to one side.
                offsets = person.points - camera.position
                along = (offsets * rays.directions[0]).sum(1, keepdims=True) * rays.directions[0]
                expected = person.points + (along - offsets)[_JOINTS].mean(0)
                rays = rays.reordered(resolve_flips(rays, expected, TOLERANCE * reach))
                directions[view, index] = rays.directions[0, _JOINTS]
                weights[view, index] = rays.weights[0, _JOINTS]
    weights[weights.any(axis=2).sum(axis=1) < _OPTIONS.min_sightings] = 0
    origins = np.array([camera.position for camera in cameras])
    return Rays(origins, directions.reshape(len(views), -1, 3), weights.reshape(len(views), -1))


def _fit_rotations(rays: Rays, reach: float) -> Floats:
    """(C, 3, 3) in the world, minimising Σ w·ρ(distance from point to ray) + λ·Σ ‖θ‖.

    Gauss-Newton with IRLS. All cameras can turn together and move the people, so the sum of the
    angles θ picks the solution. Unlike a sum of squares, it blames one camera if that suffices.
    """
    vectors, rotated, weights = np.zeros((len(rays.origins), 3)), rays, rays.weights
    depths = np.linalg.norm(rays.nearest(weights) - rays.origins[:, None], axis=-1)
    damping = weights.sum(1).mean() * (_OPTIONS.shift_cost * np.median(depths)) ** 2
    for scale in _OPTIONS.scales:
        distances = rotated.distances(rotated.nearest(weights))
        weights = cauchy_weights((distances / (scale * reach)) ** 2, rays.weights)
        hessian, gradient = ray_system(rotated, weights, range(len(vectors)))
        angles = np.linalg.norm(vectors, axis=1) + 1e-5
        prior = np.repeat(damping * angles.mean() / angles, 3)
        step = np.linalg.solve(hessian + np.diag(prior), gradient + prior * vectors.ravel())
        vectors -= step.reshape(-1, 3)  # small angles, which add
        matrices = rotations.to_matrix(rotations.from_vector(vectors))
        rotated = _rotated(rays, matrices)
    return matrices
