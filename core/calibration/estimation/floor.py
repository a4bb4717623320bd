"""Stands a solved scene upright: the floor from the actor's feet, the origin under the actor."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ...arrays import Floats
from ...geometry import rotations
from ...geometry.camera_update import in_transformed_world
from ..landmark_tracks.landmark_bundle import Reconstruction
from ..landmark_tracks.landmark_track import pair
from ..landmark_tracks.limb_lengths import LimbLengths

_FEET = np.array([pair("heel"), pair("toe")]).ravel()
_SOLE = 0.04  # reaches above the floor, at which the network puts a standing heel or toe
_CONTACT = 0.012  # reaches by which a foot on the floor strays from it
_BEARING = 4.0  # contacts above the lowest, at which a foot bears little
_MASS = {"hip": 0.33, "shoulder": 0.28, "ear": 0.08, "knee": 0.15, "ankle": 0.08}
_MASS |= {"elbow": 0.05, "wrist": 0.03}
_LEAN = 0.025  # radians by which a person's mean balance differs from the vertical
_ROLL = 0.03  # radians by which a camera that was meant to be level is not
_STEP_SECONDS = 0.3  # for which a contact is one measurement
_STILL = 0.25  # reaches a second


def aligned_to_floor(
    scene: Reconstruction, build: LimbLengths, start: Floats | None = None, time: float = 0.0
) -> Reconstruction:
    """With Z up and the floor at 0. At `time`, the actor is over the origin and faces −Y, or else
    is as near as can be to the used landmarks `start` (L, 3).
    """
    up, level = _floor(scene, build.reach)
    turn = rotations.to_matrix(rotations.shortest_arc(up, np.array([0.0, 0.0, 1.0])))
    first = scene.points[np.abs(scene.times - time).argmin()] @ turn.T
    (left, middle), (wanted_left, wanted) = _stance(first), (1 + 0j, np.zeros(2))
    if start is not None:
        wanted_left, wanted = _stance(start)
    spin = rotations.to_matrix(
        rotations.from_vector(np.array([0, 0, np.angle(wanted_left / left)]))
    )
    shift = np.append(wanted - spin[:2, :2] @ middle, _SOLE * build.reach - level)
    turn = spin @ turn
    cameras = tuple(in_transformed_world(camera, turn, shift) for camera in scene.cameras)
    return replace(scene, cameras=cameras, points=scene.points @ turn.T + shift)


def _stance(points: Floats) -> tuple[complex, Floats]:
    """The way to the person's left on the floor, as x + iy, and the place (2,) of the hips."""
    hips, shoulders = points[pair("hip"), :2], points[pair("shoulder"), :2]
    return complex(*(hips[0] - hips[1] + shoulders[0] - shoulders[1])) + 1e-12, hips.mean(axis=0)


def _floor(scene: Reconstruction, reach: float) -> tuple[Floats, float]:
    """The unit normal, and the level along it of the lowest landmark of a standing foot.

    Feet at rest span the floor where the actor walks about. Where not, it is settled by balance
    (over time, the weight is above the feet that bear it) and by those cameras that are level.
    """
    feet = scene.points[:, _FEET]
    weight = sum(share * scene.points[:, pair(part)].mean(axis=1) for part, share in _MASS.items())
    up = _unit(np.median(weight - feet.mean(axis=1), axis=0))
    speeds = np.linalg.norm(np.gradient(feet, scene.times, axis=0), axis=-1) / reach
    seen = np.sort(scene.seen()[1], axis=0)[-2][:, _FEET] + 1e-3
    share = min(1.0, float(np.median(np.diff(scene.times))) / _STEP_SECONDS)
    trust = share * seen / (1 + (speeds / _STILL) ** 2)
    sideways = np.array([camera.camera_from_world[0, :3] for camera in scene.cameras])
    level = float(np.quantile((feet @ up).min(axis=1), 0.4))
    for widening in (8, 6, 4, 3, 2, 1, 1, 1):
        heights = (feet @ up - level) / (_CONTACT * reach)
        bearing = softmax(-heights / _BEARING, axis=1)
        balance = _unit((weight - np.einsum("fk,fkd->fd", bearing, feet)).mean(axis=0))
        # Of each foot, only the lower of heel and toe can be told to touch.
        sides = heights.reshape(-1, 2, 2)
        lower = (sides == sides.min(axis=1, keepdims=True)).reshape(-1, 4)
        touching = (lower * trust / (1 + (heights / widening) ** 2) ** 2).ravel() + 1e-12
        middle = np.average(feet.reshape(-1, 3), axis=0, weights=touching)
        spread = (feet.reshape(-1, 3) - middle) / (_CONTACT * reach)
        levelled = 1 / (_ROLL * (1 + (sideways @ up / (2 * widening * _ROLL)) ** 2)) ** 2
        moments = spread.T @ (touching[:, None] * spread) + (sideways.T * levelled) @ sideways
        up = np.linalg.eigh(moments - np.outer(balance, balance) / _LEAN**2)[1][:, 0]
        up *= np.sign(up @ balance)
        level = float(middle @ up)
    return up, level


def _unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector)
