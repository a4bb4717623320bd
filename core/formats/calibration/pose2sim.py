"""Pose2Sim's TOML: a table for each camera, in OpenCV's conventions and metres."""

import re
import tomllib
from typing import Any

from ...model import rotations
from ...model.camera import Camera
from ...model.lenses import Lens
from .checks import checked_camera, numbers

NAME = "Pose2Sim TOML"
_REQUIRED = ("size", "matrix", "rotation", "translation")


def recognises(text: str) -> bool:
    return bool(re.search(rf"^[ \t]*\"?({'|'.join(_REQUIRED)})\"?[ \t]*=", text, re.MULTILINE))


def read(text: str) -> list[Camera]:
    return [
        _camera(str(table.get("name", key)).strip() or key, table)
        for key, table in tomllib.loads(text).items()
        # A calibration board's table has a size too.
        if isinstance(table, dict) and table.keys() & {*_REQUIRED[1:], "distortions", "name"}
        if key != "metadata"
    ]


def _camera(name: str, table: dict[str, Any]) -> Camera:
    for key in (*_REQUIRED, "distortions"):
        if key not in table:
            raise ValueError(f"{name} has no {key}")
    fisheye = table.get("fisheye", False)
    if fisheye not in (True, False):
        raise ValueError(f"{name}'s fisheye is {fisheye!r}, not true or false")
    rotation = numbers(table["rotation"], f"{name}'s rotation", 3, 9)
    if len(rotation) == 3:
        rotation = rotations.to_matrix(rotations.from_vector(rotation))
    coefficients = numbers(table["distortions"], f"{name}'s distortions")
    return checked_camera(
        name,
        numbers(table["size"], f"{name}'s size", 2),
        numbers(table["matrix"], f"{name}'s matrix", 9).reshape(3, 3),
        rotation.reshape(3, 3),
        numbers(table["translation"], f"{name}'s translation", 3),
        Lens("fisheye" if fisheye else "brown", tuple(coefficients.tolist())),
    )
