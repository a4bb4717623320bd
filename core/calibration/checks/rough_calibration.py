"""Rotates roughly calibrated cameras until their rays meet at the people.

Half a degree is a quarter of a metre at 30 m. Triangulation then drops a view of nearly everyone,
so no later step sees the error, and with three cameras none can be blamed for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...evidence.people.multi_view import TOLERANCE, landmark_rays, triangulate_person
from ...evidence.people.person import Person
from ...evidence.people.triangulation import Rays, resolve_flips
from ...geometry import rotations
from ...job.job import View
from ...job.records import Finding, Notice
from ...solvers.robust_loss import cauchy_weights
from .rotation_check import ALLOWED_HINT, REFINE_HINT, rotated_view, rotation_system


@dataclass(frozen=True)
class RoughCalibrationOptions:
    """When the cameras are rotated, and by how much."""

    min_dropped: float = 0.5  # views that triangulation drops, for each person in each frame
    max_remaining: float = 0.5  # of those, that it may still drop after the rotation
    # In reaches: the robust scale of each iteration.
    scales: tuple[float, ...] = (0.3, 0.2, 0.1, 0.05, *[TOLERANCE] * 6)
    shift_cost: float = 0.1  # metres of residual that cost as much as moving the people a metre


_OPTIONS = RoughCalibrationOptions()
_JOINTS = landmarks.LIMB_JOINTS


@dataclass(frozen=True, eq=False)
class Alignment:
    """Views whose cameras were rotated to agree."""

    views: list[View]
    camera: str  # the one whose picture moved most
    pixels: float  # by which it did

    @property
    def notice(self) -> Notice:
        return Notice(f"{self._fault} {ALLOWED_HINT}", warning=True)

    @property
    def finding(self) -> Finding:
        return Finding(self.camera, "disagrees", f"{self._fault} {REFINE_HINT}")

    @property
    def _fault(self) -> str:
        return (
            f"{self.camera} is off by about {self.pixels:.0f} px, and other cameras may be too: "
            "the calibration is rough, or a camera has moved since."
        )


def can_align(views: Sequence[View]) -> bool:
    """It takes fixed cameras: two to find a person, and another to disagree."""
    return sum(view.video is not None for view in views) > 2 and not any(v.path for v in views)


def drops_views(people: Sequence[Person]) -> bool:
    """Whether triangulation dropped views of so many people that the calibration may be rough."""
    return _dropped(people) > _OPTIONS.min_dropped * len(people)


def align_cameras(views: Sequence[View], people: Sequence[Person]) -> Alignment | None:
    """None if the cameras agree on these people, or if no rotation makes them agree."""
    if not (can_align(views) and drops_views(people)):
        return None
    rays = _all_rays(views, people)
    reach = float(np.median([landmarks.reach(person.points) for person in people]))
    aligned = [rotated_view(*each) for each in zip(views, _fit_rotations(rays, reach))]
    cameras = {view.camera.name: view.camera for view in aligned}
    again = [
        triangulate_person(
            [(cameras[name], each) for name, each in (p.detections_2d | p.outliers_2d).items()],
            p.points,
        )
        for p in people
    ]
    remaining = _dropped([new or old for old, new in zip(people, again)])
    if remaining > _OPTIONS.max_remaining * _dropped(people):
        return None
    centre = np.median([person.centre for person in people], axis=0, keepdims=True)
    pixels, camera = max(
        (float(np.linalg.norm(cameras[old.name].project(centre) - old.project(centre))), old.name)
        for old in (view.camera for view in views)
    )
    return Alignment(aligned, camera, pixels)


def _dropped(people: Sequence[Person]) -> int:
    return sum(len(person.outliers_2d) for person in people)


def _all_rays(views: Sequence[View], people: Sequence[Person]) -> Rays:
    """To everyone's limb joints, from dropped views too; with weight 0 where undetected."""
    cameras = [view.camera for view in views]
    directions = np.tile([0.0, 0.0, 1.0], (len(views), len(people), len(_JOINTS), 1))
    weights = np.zeros(directions.shape[:-1])
    for index, person in enumerate(people):
        detections, reach = (
            person.detections_2d | person.outliers_2d,
            landmarks.reach(person.points),
        )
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
        hessian, gradient = rotation_system(rotated, weights, range(len(vectors)))
        angles = np.linalg.norm(vectors, axis=1) + 1e-5
        prior = np.repeat(damping * angles.mean() / angles, 3)
        step = np.linalg.solve(hessian + np.diag(prior), gradient + prior * vectors.ravel())
        vectors -= step.reshape(-1, 3)  # small angles, which add
        matrices = rotations.to_matrix(rotations.from_vector(vectors))
        rotated = replace(rays, directions=rays.directions @ matrices.swapaxes(1, 2))
    return matrices
