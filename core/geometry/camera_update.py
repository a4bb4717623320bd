"""Applies a parameter increment to a camera, for the calibration solvers."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from . import rotations
from .camera import Camera
from .lenses import Lens

# The layout of a step.
ROTATION, TRANSLATION = slice(0, 3), slice(3, 6)  # a rotation vector in the world; metres
LOG_FOCAL, K1 = 6, 7  # the logarithm of the focal length; the first radial coefficient


def with_pose(camera: Camera, rotation: Floats, position: Floats) -> Camera:
    """The camera with this camera-from-world rotation (3, 3) and world position (3,)."""
    return replace(camera, camera_from_world=pose_matrix(rotation, position))


def updated_camera(camera: Camera, step: Floats) -> Camera:
    """The camera after a step (8,), or (6,) to keep the intrinsics."""
    rotation = camera.camera_from_world[:3, :3] @ rotations.to_matrix(
        rotations.from_vector(-step[ROTATION])
    )
    camera = with_pose(camera, rotation, camera.position + step[TRANSLATION])
    if not step[LOG_FOCAL : K1 + 1].any():
        return camera
    zoom, (first, *rest) = float(np.exp(step[LOG_FOCAL])), camera.lens.coefficients or (0.0,)
    lens = Lens(camera.lens.model, (float(first + step[K1]), *rest))
    return replace(camera, focal=(camera.focal[0] * zoom, camera.focal[1] * zoom), lens=lens)


def in_transformed_world(
    camera: Camera, rotation: Floats, translation: Floats, scale: float = 1.0
) -> Camera:
    """The same camera after the similarity x ← scale·rotation·x + translation of the world."""
    position = scale * rotation @ camera.position + translation
    return with_pose(camera, camera.camera_from_world[:3, :3] @ rotation.T, position)


def pose_matrix(rotation: Floats, position: Floats) -> Floats:
    """camera_from_world (4, 4) from the world-to-camera rotation (3, 3) and the position (3,)."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotation, -rotation @ position
    return matrix


def updated_rotation(rotation: Floats, step: Floats) -> Floats:
    """exp(step)·R, for matrices R (..., 3, 3) and rotation vectors (..., 3) in radians."""
    return rotations.to_matrix(rotations.from_vector(step)) @ rotation


def rigid_transform(step: Floats, pivot: Floats | None = None) -> Floats:
    """(4, 4) from a step (6,): its rotation about `pivot` or the origin, then its translation."""
    matrix = np.eye(4)
    matrix[:3, :3] = rotation = rotations.to_matrix(rotations.from_vector(step[ROTATION]))
    translation = step[TRANSLATION]
    matrix[:3, 3] = translation if pivot is None else pivot + translation - rotation @ pivot
    return matrix
