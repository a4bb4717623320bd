"""Detects a calibration's unit and up axis, from typical camera placement round an actor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...errors import RigtraceError
from ...geometry.camera import Camera

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
AXES = {  # Blender's x, y and z in the file's axes; the last is the file's up
    "Z": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "Y": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
    "-Y": ((1, 0, 0), (0, 0, 1), (0, -1, 0)),
    "-Z": ((1, 0, 0), (0, -1, 0), (0, 0, -1)),
    "X": ((0, 0, -1), (0, 1, 0), (1, 0, 0)),
    "-X": ((0, 0, 1), (0, 1, 0), (-1, 0, 0)),
}


@dataclass(frozen=True)
class ConventionOptions:
    """Priors on camera placement, for detecting the up axis and the unit."""

    sideways_score: float = 0.75  # of a camera on its side; an upright one scores 1
    upside_down_score: float = 0.6  # of an inverted camera
    above_origin_bonus: float = 0.15  # score for a camera above the origin
    default_axis_bonus: float = 0.1  # score for the format's default up axis
    typical_distance: float = 4.5  # metres from a camera to the actor
    typical_field_width: float = 3.5  # metres that a camera frames at the actor
    typical_height: float = 1.8  # metres of a camera above the floor
    min_scale: float = 1 / 8  # times the typical size, above which the default unit is kept
    max_scale: float = 12  # times the typical size, below which the default unit is kept


_OPTIONS = ConventionOptions()


def metres_per_unit(units: str) -> float:
    """`units` is a key of `UNITS`, or the length of one unit in metres."""
    try:
        metres = UNITS.get(units.strip().lower()) or float(units)
    except ValueError:
        metres = math.nan
    if not 1e-9 < metres < 1e9:
        raise RigtraceError(f"'{units}' is no unit: use m, cm, mm or one unit's length in metres.")
    return metres


def axis_named(up: str) -> str:
    """The key of `AXES` for a user's spelling of an axis."""
    name = up.strip().upper().removeprefix("+")
    if name not in AXES:
        raise RigtraceError(f"'{up}' is no up axis: use one of {', '.join(AXES)}.")
    return name


def detect_up(cameras: Sequence[Camera], default: str) -> str:
    """The axis for which the cameras are most nearly upright or sideways, and above the origin."""
    rotations = np.array([camera.camera_from_world[:3, :3] for camera in cameras])
    positions = np.array([camera.position for camera in cameras])
    max_distance = np.linalg.norm(positions, axis=1).max() + 1e-12

    def score(name: str) -> float:
        right, down, _ = (rotations @ AXES[name][2]).T
        mounting_score = np.max(
            [-down, _OPTIONS.sideways_score * np.abs(right), _OPTIONS.upside_down_score * down],
            axis=0,
        )
        above = np.clip(50 * positions @ AXES[name][2] / max_distance, -1, 1)
        return float(
            np.mean(mounting_score + _OPTIONS.above_origin_bonus * above)
        ) + _OPTIONS.default_axis_bonus * (name == default)

    return max(AXES, key=score)


def detect_units(cameras: Sequence[Camera], up: str, default: str) -> tuple[str, bool]:
    """The unit that makes the set-up's size most typical, and whether another is as likely."""
    positions = np.array([camera.position for camera in cameras])
    distance = float(np.median(np.linalg.norm(positions - axes_intersection(cameras), axis=1)))
    if distance < 1e-9:
        return default, False
    field_width = distance * np.median([max(c.size) / max(c.focal) for c in cameras])
    ratios = [
        distance / _OPTIONS.typical_distance,
        float(field_width) / _OPTIONS.typical_field_width,
    ]
    if (heights := positions @ AXES[up][2]).min() > 0.02 * distance:
        ratios.append(float(np.median(heights)) / _OPTIONS.typical_height)
    scale = float(np.exp(np.log(ratios).mean()))
    if _OPTIONS.min_scale < scale * UNITS[default] < _OPTIONS.max_scale:
        return default, False
    log_errors = {name: abs(math.log(scale * metres)) for name, metres in UNITS.items()}
    best, second = sorted(log_errors, key=log_errors.__getitem__)[:2]
    return best, log_errors[second] - log_errors[best] < math.log(2)


def axes_intersection(cameras: Sequence[Camera]) -> Floats:
    """(3,) least-squares intersection of the optical axes; if parallel, nearest the origin."""
    forward = np.array([camera.camera_from_world[2, :3] for camera in cameras])
    projectors = np.eye(3) - forward[:, :, None] * forward[:, None, :]
    rhs = np.einsum("nij,nj->i", projectors, np.array([camera.position for camera in cameras]))
    return np.linalg.solve(projectors.sum(axis=0) + 1e-3 * np.eye(3), rhs)


def in_blender_world(camera: Camera, metres: float, up: str) -> Camera:
    """The camera with Z up and in metres. The origin is kept."""
    matrix = camera.camera_from_world.copy()
    matrix[:3, :3] = matrix[:3, :3] @ np.array(AXES[up]).T
    matrix[:3, 3] *= metres
    return replace(camera, camera_from_world=matrix)
