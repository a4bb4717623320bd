"""Finds a camera that was knocked after calibration, from people's landmarks, and turns it back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints
from ...body import landmarks
from ...evidence.people.multi_view import TOLERANCE
from ...evidence.people.person import Person
from ...evidence.people.triangulation import Rays
from ...geometry import rotations
from ...geometry.camera import Camera
from ...job.job import View
from ...job.records import Notice

FEWEST_VIEWS = 4  # of three that disagree, any could be the wrong one

KNOCKED = 0.022  # reaches, at the actor; the network's own bias from a viewpoint stays below it
_LEAST_TURN_PRIOR = 30.0  # 1 / radians²; only settles what the landmarks leave open
_STEPS = 4
_USED = np.concatenate([[0], landmarks.pair("ear"), landmarks.LIMB_JOINTS, landmarks.LEGS[4:]])


@dataclass(frozen=True, eq=False)
class RotationError:
    view: int
    turn: Floats  # (3, 3) in the world: from the calibrated rays to the true ones
    angle: float  # radians that the actors appear to have moved
    distance: float  # the same in reaches
    cost: float  # the disagreement that remains


def correct_rotations(
    views: Sequence[View], people: Sequence[Person]
) -> tuple[list[View], list[Notice]]:
    """The views with knocked cameras turned back, and a warning for each of those."""
    views, notices = list(views), []
    rays, size = _all_rays([view.camera for view in views], people)
    sound = [index for index in range(len(views)) if rays.weights[index].any()]
    while len(sound) >= FEWEST_VIEWS:
        knock = likeliest_rotation_error(rays, sound, size)
        if knock.distance < KNOCKED:
            break
        sound.remove(knock.view)
        rays = _turned(rays, knock.view, knock.turn)
        camera = views[knock.view].camera
        views[knock.view] = _turned_view(views[knock.view], knock.turn)
        text = (
            f"{camera.name} disagrees with the other cameras by about "
            f"{knock.angle * max(camera.focal):.0f} px, as if it had moved since calibration. "
            "Tracking allows for that; Refine Cameras mends it."
        )
        notices.append(Notice(text, warning=True))
    return views, notices


def suspects_rotation_error(views: Sequence[View], people: Sequence[Person]) -> bool:
    """A lenient test, for a frame or two: is it worth looking at more?"""
    rays, size = _all_rays([view.camera for view in views], people)
    seeing = [index for index in range(len(views)) if rays.weights[index].any()]
    return (
        len(seeing) >= FEWEST_VIEWS
        and likeliest_rotation_error(rays, seeing, size).distance > 0.7 * KNOCKED
    )


def _all_rays(cameras: Sequence[Camera], people: Sequence[Person]) -> tuple[Rays, float]:
    """Everyone's rays side by side, weightless where a camera missed them; and a usual reach."""
    origins = np.array([camera.position for camera in cameras])
    names = [camera.name for camera in cameras]
    directions = np.tile([0.0, 0.0, 1.0], (len(cameras), len(people), len(_USED), 1))
    weights = np.zeros(directions.shape[:-1])
    for index, person in enumerate(people):
        views: Ints = np.array([names.index(name) for name in person.detections_2d])
        # A camera that has moved since: its rays go from where it began to the same places.
        starts, aims = person.rays.origins[:, None], person.rays.directions[:, _USED]
        depths = np.linalg.norm(person.points[_USED] - starts, axis=-1, keepdims=True)
        aims = starts + depths * aims - origins[views, None]
        directions[views, index] = aims / np.linalg.norm(aims, axis=-1, keepdims=True)
        weights[views, index] = person.rays.weights[:, _USED]
    size = float(np.median([landmarks.reach(person.points) for person in people] or [1.0]))
    return Rays(
        origins, directions.reshape(len(cameras), -1, 3), weights.reshape(len(cameras), -1)
    ), size


def likeliest_rotation_error(rays: Rays, suspects: Sequence[int], size: float) -> RotationError:
    """The one turn of a suspect that leaves the least disagreement. `size` is a reach."""
    return min((_best_turn(rays, view, size) for view in suspects), key=lambda knock: knock.cost)


def _best_turn(rays: Rays, view: int, size: float) -> RotationError:
    """Gauss-Newton on one camera's turn, with the points eliminated and a Cauchy loss."""
    turn, scale = np.eye(3), TOLERANCE * size / 2
    turned, weights = rays, rays.weights
    for _ in range(_STEPS):
        points = turned.nearest(weights)
        directions, weight = turned.directions[view], weights[view, :, None, None]
        offsets = points - rays.origins[view]
        across = np.eye(3) - turned.directions[..., None] * turned.directions[..., None, :]
        # A point follows the ray that it is pulled by, which weakens that ray's leverage.
        total = np.einsum("cl,clij->lij", weights, across) + 1e-9 * np.eye(3)
        own = weight * across[view]
        stiffness = own - own @ np.linalg.solve(total, own)
        depths = (offsets * directions).sum(axis=1, keepdims=True)
        levers = rotations.cross_matrix(depths * directions)
        hessian = np.einsum("lia,lij,ljb->ab", levers, stiffness, levers)
        gradient = np.einsum("lia,lij,lj->a", levers, own, offsets)
        step = -np.linalg.solve(hessian + _LEAST_TURN_PRIOR * scale**2 * np.eye(3), gradient)
        turn = rotations.to_matrix(rotations.from_vector(step)) @ turn
        turned = _turned(rays, view, turn)
        misses = turned.distances(turned.nearest(weights)) / scale
        weights = rays.weights / (1 + misses**2)
    moved = np.linalg.norm(turned.directions[view] - rays.directions[view], axis=1)
    angle, depth = (np.average(x, weights=rays.weights[view]) for x in (moved, depths[:, 0]))
    cost = float((rays.weights * np.log1p(misses**2)).sum())
    return RotationError(view, turn, float(angle), float(angle * depth / size), cost)


def _turned(rays: Rays, view: int, turn: Floats) -> Rays:
    directions = rays.directions.copy()
    directions[view] = directions[view] @ turn.T
    return replace(rays, directions=directions)


def _turned_view(view: View, turn: Floats) -> View:
    """A path is solved from the first pose, and so turns with it."""
    camera = _turned_camera(view.camera, turn)
    change = np.linalg.solve(view.camera.camera_from_world, camera.camera_from_world)
    path = view.path and {frame: matrix @ change for frame, matrix in view.path.items()}
    return replace(view, camera=camera, path=path)


def _turned_camera(camera: Camera, turn: Floats) -> Camera:
    matrix = np.eye(4)
    matrix[:3, :3] = camera.camera_from_world[:3, :3] @ turn.T
    matrix[:3, 3] = -matrix[:3, :3] @ camera.position
    return replace(camera, camera_from_world=matrix)
