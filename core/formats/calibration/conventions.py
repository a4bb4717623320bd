"""A calibration's unit and up axis, told from how people place cameras round an actor."""

import math
from collections.abc import Sequence
from dataclasses import replace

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
# How well each way of mounting a camera speaks for an axis; upright is 1.
_SIDEWAYS, _UPSIDE_DOWN = 0.75, 0.6
_ABOVE_THE_ORIGIN, _USUAL_AXIS = 0.15, 0.1
# A usual set-up, in metres: from a camera to the actor, what it frames there, and its height.
_DISTANCE, _FRAMED, _HEIGHT = 4.5, 3.5, 1.8
_BELIEVABLE = 1 / 8, 12  # times that: a format's own unit is kept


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
    name = up.strip().upper().removeprefix("+")
    if name not in AXES:
        raise RigtraceError(f"'{up}' is no up axis: use one of {', '.join(AXES)}.")
    return name


def detect_up(cameras: Sequence[Camera], usual: str) -> str:
    """Cameras stand upright, or less often on their sides, and above the origin."""
    turns = np.array([camera.camera_from_world[:3, :3] for camera in cameras])
    positions = np.array([camera.position for camera in cameras])
    reach = np.linalg.norm(positions, axis=1).max() + 1e-12

    def score(name: str) -> float:
        right, down, _ = (turns @ AXES[name][2]).T
        mounted = np.max([-down, _SIDEWAYS * np.abs(right), _UPSIDE_DOWN * down], axis=0)
        above = np.clip(50 * positions @ AXES[name][2] / reach, -1, 1)
        return float(np.mean(mounted + _ABOVE_THE_ORIGIN * above)) + _USUAL_AXIS * (name == usual)

    return max(AXES, key=score)


def detect_units(cameras: Sequence[Camera], up: str, usual: str) -> tuple[str, bool]:
    """The unit that makes the set-up most like a usual one, and whether another is as likely."""
    positions = np.array([camera.position for camera in cameras])
    distance = float(np.median(np.linalg.norm(positions - meeting_point(cameras), axis=1)))
    if distance < 1e-9:
        return usual, False
    framed = distance * np.median([max(c.size) / max(c.focal) for c in cameras])
    ratios = [distance / _DISTANCE, float(framed) / _FRAMED]
    if (heights := positions @ AXES[up][2]).min() > 0.02 * distance:
        ratios.append(float(np.median(heights)) / _HEIGHT)
    scale = float(np.exp(np.log(ratios).mean()))
    if _BELIEVABLE[0] < scale * UNITS[usual] < _BELIEVABLE[1]:
        return usual, False
    misfit = {name: abs(math.log(scale * metres)) for name, metres in UNITS.items()}
    best, second = sorted(misfit, key=misfit.__getitem__)[:2]
    return best, misfit[second] - misfit[best] < math.log(2)


def meeting_point(cameras: Sequence[Camera]) -> Floats:
    """(3,) nearest to all optical axes; along parallel ones, nearest to the origin."""
    forward = np.array([camera.camera_from_world[2, :3] for camera in cameras])
    across = np.eye(3) - forward[:, :, None] * forward[:, None, :]
    pulls = np.einsum("nij,nj->i", across, np.array([camera.position for camera in cameras]))
    return np.linalg.solve(across.sum(axis=0) + 1e-3 * np.eye(3), pulls)


def in_blender_world(camera: Camera, metres: float, up: str) -> Camera:
    """Z up and in metres, by a swap of axes that keeps the origin."""
    matrix = camera.camera_from_world.copy()
    matrix[:3, :3] = matrix[:3, :3] @ np.array(AXES[up]).T
    matrix[:3, 3] *= metres
    return replace(camera, camera_from_world=matrix)
