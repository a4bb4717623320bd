"""The TOML of Pose2Sim, Anipose, FreeMoCap and Caliscope: a table for each camera."""

import json
import tomllib
from collections.abc import Sequence

from ...geometry import rotations
from ...geometry.camera import Camera
from .calibration_file import CalibrationFile
from .camera_fields import camera_from_fields, fields
from .validation import intrinsic_matrix

NAME = "TOML"
_CAMERA_KEYS = ("matrix", "rotation", "translation", "distortions")


def recognises(source: CalibrationFile) -> bool:
    key = rf"""(^|[{{,.])[ \t]*["']?({"|".join(_CAMERA_KEYS)})["']?[ \t]*="""
    return not source.head.startswith(("<", "{")) and source.has(key)


def read(source: CalibrationFile) -> list[Camera]:
    tables = tomllib.loads(source.text)
    listed = tables.get("cameras")  # Caliscope's, under their numbers
    if isinstance(listed, list):
        listed = {f"cam{index:02}": table for index, table in enumerate(listed, 1)}
    return [
        camera_from_fields(key, fields(table), required=("size", "distortions"))
        for key, table in (listed if isinstance(listed, dict) else tables).items()
        # A calibration board's table has a size too.
        if isinstance(table, dict) and table.keys() & {*_CAMERA_KEYS, "name"}
        if key != "metadata" and table.get("ignore") is not True
    ]


def to_toml(cameras: Sequence[Camera]) -> str:
    """Pose2Sim's TOML, in metres with Z up. The metadata states both, so neither is guessed."""
    lines = []
    for index, camera in enumerate(cameras):
        rotation_vector = rotations.to_vector(
            rotations.from_matrix(camera.camera_from_world[:3, :3])
        )
        coefficients = [float(each) for each in camera.lens.coefficients]
        fisheye = camera.lens.model == "fisheye"
        # OpenCV takes only these counts.
        count = next(n for n in (4, 5, 8) if fisheye or not any(coefficients[n:]))
        values = {
            "name": camera.name,
            "size": [int(side) for side in camera.size],
            "matrix": intrinsic_matrix(*camera.focal, *camera.centre).tolist(),
            "distortions": (coefficients + [0.0] * 8)[:count],
            "rotation": rotation_vector.tolist(),
            "translation": camera.camera_from_world[:3, 3].tolist(),
            "fisheye": fisheye,
        }
        lines += [f"[cam_{index:0{len(str(len(cameras) - 1))}}]"]
        lines += [f"{key} = {json.dumps(v, ensure_ascii=False)}" for key, v in values.items()]
        lines += [""]
    return "\n".join([*lines, "[metadata]", 'units = "m"', 'up = "Z"', ""])


def declared(source: CalibrationFile) -> tuple[str | None, str | None]:
    """The units and the up axis, if the file states them."""
    metadata = tomllib.loads(source.text).get("metadata")
    stated = metadata if isinstance(metadata, dict) else {}
    units, up = (str(stated[key]) if key in stated else None for key in ("units", "up"))
    return units, up
