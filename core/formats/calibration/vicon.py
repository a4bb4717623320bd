"""Vicon's .xcp: positions in millimetres, and camera_from_world quaternions as x, y, z, w.

Its lens runs the other way from OpenCV's, and in pixels: at a distance r from the centre, the
ideal point is at r·(1 + w1·r² + w2·r⁴ + w3·r⁶). A Brown or rational lens is fitted to that.
"""

from xml.etree import ElementTree

import numpy as np

from ...arrays import Floats
from ...geometry.camera import Camera
from ...geometry.lenses import Lens
from ..camera_names import natural_order
from .calibration_file import CalibrationFile
from .validation import checked_camera, numbers, pinhole, quaternion_matrix

NAME = "Vicon"
UNITS = "mm"
_CLOSE_FIT = 0.05  # pixels
_WORST_FIT = 1.0


def recognises(source: CalibrationFile) -> bool:
    return source.head.startswith("<") and source.has(r"<(\w+:)?Cameras[\s>/]")


def read(source: CalibrationFile) -> list[Camera]:
    calibrated = [
        each.attrib | key_frame.attrib
        for each in source.xml().iterfind("{*}Camera")
        if isinstance(key_frame := each.find("{*}KeyFrames/{*}KeyFrame"), ElementTree.Element)
    ]
    # A system's infrared cameras are calibrated with its video cameras, and have no footage.
    filming = [
        each
        for each in calibrated
        if each.get("ISDV", "0").strip() != "0" or "video" in each.get("TYPE", "").lower()
    ]
    return sorted(map(_camera, filming or calibrated), key=lambda each: natural_order(each.name))


def _camera(given: dict[str, str]) -> Camera:
    name = given.get("DEVICEID", "").strip()
    if not name:
        raise ValueError("a camera has no DEVICEID")
    given = {"PIXEL_ASPECT_RATIO": "1", "SKEW": "0", "VICON_RADIAL": "0 0"} | given

    def values(key: str, *counts: int) -> Floats:
        if key not in given:
            raise ValueError(f"{name} has no {key}")
        return numbers(
            given[key].strip().removeprefix("Vicon3Parameter"), f"{name}'s {key}", *counts
        )

    size, centre = values("SENSOR_SIZE", 2), values("PRINCIPAL_POINT", 2)
    focal, aspect, skew = (
        values(key, 1)[0] for key in ("FOCAL_LENGTH", "PIXEL_ASPECT_RATIO", "SKEW")
    )
    if min(focal, aspect) < 1e-3:
        raise ValueError(f"{name}'s focal length is not positive")
    radial = (
        values("VICON_RADIAL2", 4, 5)[2:]
        if "VICON_RADIAL2" in given
        else values("VICON_RADIAL", 2, 3)
    )
    reach = float(np.hypot(*np.maximum(centre, size - centre) * (1, aspect)))
    rotation = quaternion_matrix(np.roll(values("ORIENTATION", 4), 1), f"{name}'s ORIENTATION")
    return checked_camera(
        name,
        size,
        pinhole(focal, focal / aspect, centre[0], centre[1], skew),
        rotation,
        -rotation @ values("POSITION", 3),
        _fitted_lens(name, radial, focal, reach),
    )


def _fitted_lens(name: str, radial: Floats, focal: float, reach: float) -> Lens:
    """By least squares out to `reach` pixels: with k1 to k3 if they do, else with all six."""
    seen = np.linspace(0, reach, 200)
    ideal = seen * np.polyval([*radial[::-1], 1], seen**2) / focal
    seen /= focal
    fits = []
    if (np.diff(ideal) > 0).all() and ideal[-1] < 100:
        powers = ideal[:, None] ** (2, 4, 6)
        terms = np.hstack([ideal[:, None] * powers, -seen[:, None] * powers])
        for count in (3, 4, 5, 6):
            k = np.linalg.lstsq(terms[:, :count], seen - ideal, rcond=None)[0].tolist()
            lens = Lens("brown", (*k[:2], 0.0, 0.0, *k[2:]))
            miss = focal * np.abs(lens.distort(np.outer(ideal, (1, 0)))[:, 0] - seen).max()
            if miss < _CLOSE_FIT:
                return lens
            fits += [(miss, lens)] if miss < _WORST_FIT else []
    if not fits:
        raise ValueError(f"{name}'s distortion is too strong to be a lens's")
    return min(fits, key=lambda fit: fit[0])[1]
