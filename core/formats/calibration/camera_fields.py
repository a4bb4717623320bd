"""Builds a camera from a table in OpenCV's conventions, under the keys that common tools use."""

import re
from typing import Any

import numpy as np

from ...arrays import Floats
from ...geometry import rotations
from ...geometry.camera import Camera
from ...geometry.lenses import Lens
from .validation import checked_camera, numbers

Table = dict[str, Any]

# Without case and separators. Where a table has several, the first is taken.
_SPELLINGS = {
    "matrix": "k intrinsicmatrix intrinsics intrinsic cameramatrix matrix mtx m",
    "distortions": "distortions distortion distortioncoefficients distortioncoeffs distcoeffs "
    "distcoeff distcoefs distcoef dist d",
    "rotation": "rotation r rvec rotationvector rotationmatrix rot rmat rvecs",
    "translation": "translation t tvec translationvector trans tvecs",
    "pose": "extrinsicmatrix extrinsics extrinsic rt",
    "size": "size imagesize resolution imgsize",
    "width": "width imagewidth w",
    "height": "height imageheight h",
    "name": "name cameraname",
    "fisheye": "fisheye fisheyemodel isfisheye",
    "model": "distortionmodel cameramodel model",
}
_KEYS = {field: spellings.split() for field, spellings in _SPELLINGS.items()}
_FIELD_OF = {spelling: field for field, spellings in _KEYS.items() for spelling in spellings}
_FISHEYES = ("fisheye", "equidistant", "kannala")


def field_of(key: str) -> str | None:
    """The canonical field name for a file's key, if it has one."""
    return _FIELD_OF.get(_normalised_key(key))


def fields(table: Table) -> Table:
    """The table under canonical field names. Nested intrinsics and extrinsics are flattened."""
    given = {_normalised_key(key): value for key, value in table.items() if value is not None}
    inner: Table = {}
    for key in [key for key, value in given.items() if isinstance(value, dict)]:
        if key.startswith(("intrinsic", "extrinsic")):
            inner |= fields(given.pop(key))
    if "intrinsics" in given and "cameramatrix" in given:  # OpenPose's name for the pose
        given.setdefault("extrinsics", given["cameramatrix"])
    return inner | {
        field: given[found[0]]
        for field, spellings in _KEYS.items()
        if (found := [spelling for spelling in spellings if spelling in given])
    }


def has_extrinsics(values: Table) -> bool:
    return "pose" in values or {"rotation", "translation"} <= values.keys()


def camera_from_fields(name: str, values: Table, required: tuple[str, ...] = ()) -> Camera:
    """A camera from the result of `fields`. A name in `values` overrides `name`."""
    name = str(values.get("name", "")).strip() or name
    for field in ("matrix", *required, *(() if "pose" in values else ("rotation", "translation"))):
        if field not in values:
            raise ValueError(f"{name} has no {field}")
    size = None
    if "size" in values or {"width", "height"} & values.keys():
        sides = values.get("size", values)
        if isinstance(sides, dict):
            sides = [fields(sides).get(side, "none") for side in ("width", "height")]
        size = numbers(sides, f"{name}'s size", 2)
    matrix = numbers(values["matrix"], f"{name}'s matrix", 9).reshape(3, 3)
    unsized = size is not None and (size == -1).all()  # as EasyMocap writes it
    return checked_camera(
        name, None if unsized else size, matrix, *_pose(name, values), _lens(name, values)
    )


def _normalised_key(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def _pose(name: str, values: Table) -> tuple[Floats, Floats]:
    if not {"rotation", "translation"} <= values.keys():
        pose = numbers(values["pose"], f"{name}'s extrinsics", 12, 16).reshape(-1, 4)
        return pose[:3, :3], pose[:3, 3]
    rotation = numbers(values["rotation"], f"{name}'s rotation", 3, 9)
    if len(rotation) == 3:
        rotation = rotations.to_matrix(rotations.from_vector(rotation))
    return np.reshape(rotation, (3, 3)), numbers(values["translation"], f"{name}'s translation", 3)


def _lens(name: str, values: Table) -> Lens:
    fisheye, model = values.get("fisheye", False), str(values.get("model", "none")).lower()
    fisheye = {"true": True, "false": False, "1": True, "0": False}.get(
        str(fisheye).lower(), fisheye
    )
    if fisheye not in (True, False):
        raise ValueError(f"{name}'s fisheye is {fisheye!r}, not true or false")
    if any(word in model for word in ("omni", "sphere", "equirect", "division")):
        raise ValueError(f"{name}'s lens is {model}, not Brown, rational or fisheye")
    fisheye = fisheye or any(word in model for word in _FISHEYES)
    coefficients = numbers(values.get("distortions", ()), f"{name}'s distortions")
    return Lens("fisheye" if fisheye else "brown", tuple(coefficients.tolist()))
