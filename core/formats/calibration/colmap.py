"""COLMAP's sparse model, as text or binary: intrinsics in `cameras` and poses in `images`.

Its poses are camera_from_world in OpenCV's axes; its top-left pixel's centre is at (½, ½).
"""

import re
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Floats
from ...geometry.camera import Camera
from ...geometry.lenses import Lens
from .. import size_limits
from ..text import read_bytes, read_text
from .calibration_file import CalibrationFile, malformed_errors
from .validation import (
    camera_image_indices,
    checked_camera,
    intrinsic_matrix,
    numbers,
    quaternion_matrix,
)

NAME = "COLMAP"
UNSCALED = True
_MODELS = {  # in the order of their model ids
    "SIMPLE_PINHOLE": "f cx cy",
    "PINHOLE": "fx fy cx cy",
    "SIMPLE_RADIAL": "f cx cy k1",
    "RADIAL": "f cx cy k1 k2",
    "OPENCV": "fx fy cx cy k1 k2 p1 p2",
    "OPENCV_FISHEYE": "fx fy cx cy k1 k2 k3 k4",
    "FULL_OPENCV": "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6",
    "FOV": "fx fy cx cy omega",
    "SIMPLE_RADIAL_FISHEYE": "f cx cy k1",
    "RADIAL_FISHEYE": "f cx cy k1 k2",
    "THIN_PRISM_FISHEYE": "fx fy cx cy k1 k2 p1 p2 k3 k4 sx1 sy1",
}
_COEFFICIENTS = {"brown": "k1 k2 p1 p2 k3 k4 k5 k6", "fisheye": "k1 k2 k3 k4"}
_CAMERA_STRUCT, _IMAGE_STRUCT = "<IiQQ", "<I7dI"
_CAMERA_BYTES, _IMAGE_BYTES = struct.calcsize(_CAMERA_STRUCT), struct.calcsize(_IMAGE_STRUCT)
_POINT_BYTES = 24  # of one 2D point in images.bin
_NUMBER = r"[-+.\d][-+.\deE]*[ \t]+"

_Intrinsics = dict[str, tuple[str, Floats, Floats]]  # by id: the model, the size and the parameters
_ImageRecord = tuple[
    str, Floats, str
]  # the name, the quaternion and translation, and the camera id


def recognises(source: CalibrationFile) -> bool:
    return _kind(source) is not None


def read_together(sources: Sequence[CalibrationFile]) -> list[Camera]:
    # A folder may hold the model in both forms, or several models.
    first = sources[0].path
    ranked = sorted(
        sources, key=lambda s: (s.path.parent != first.parent, s.path.suffix != first.suffix)
    )
    files = {_kind(source): source for source in reversed(ranked)}
    with malformed_errors(first, NAME):
        if missing := {"cameras", "images"} - files.keys():
            raise ValueError(f"no {missing.pop()}{first.suffix} is beside it")
    with malformed_errors(files["cameras"].path, NAME):
        intrinsics = _read_intrinsics(files["cameras"])
    with malformed_errors(files["images"].path, NAME):
        images = list(_read_images(files["images"]))
        named = camera_image_indices([name for name, _, _ in images])
        size_limits.check(files["images"].path, len(named), size_limits.CAMERAS, "cameras")
        return [_camera(name, images[index], intrinsics) for name, index in named.items()]


def _is_binary(source: CalibrationFile) -> bool:
    return source.start[4:8] == bytes(4)  # the high half of a count


def _kind(source: CalibrationFile) -> str | None:
    if not _is_binary(source):
        if source.has(r"^#.*CAMERA_ID, MODEL|^[ \t]*\d+[ \t]+[A-Z_]{3,}[ \t]+\d+[ \t]+\d+[ \t]"):
            return "cameras"
        line = rf"^[ \t]*\d+[ \t]+({_NUMBER}){{7}}\d+[ \t]+\S*[A-Za-z_]{{2}}"
        return "images" if source.has(rf"^#.*IMAGE_ID, QW|{line}") else None
    start = source.start.ljust(8 + _IMAGE_BYTES, b"\0")
    _, model, width, height = _unpack(_CAMERA_STRUCT, start, 8)
    if 0 <= model < 64 and 0 < width < 1 << 24 and 0 < height < 1 << 24:
        return "cameras"
    quaternion = _unpack(_IMAGE_STRUCT, start, 8)[1:5]
    return "images" if abs(sum(each * each for each in quaternion) - 1) < 0.01 else None


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip()) and not line.startswith("#"):
            yield number, line


def _unpack(layout: str, data: bytes, offset: int) -> tuple:
    try:
        return struct.unpack_from(layout, data, offset)
    except (struct.error, OverflowError):
        raise ValueError("it is cut short") from None


def _read_intrinsics(source: CalibrationFile) -> _Intrinsics:
    intrinsics: _Intrinsics = {}
    if not _is_binary(source):
        for number, line in _lines(source.text):
            key, model, *rest = [*line.split(), ""]
            values = numbers(rest[:-1], f"line {number}", 2 + len(_parameters(model)))
            intrinsics[key] = model, values[:2], values[2:]
        return intrinsics
    data, offset = read_bytes(source.path, size_limits.CALIBRATION_BYTES), 8
    for _ in range(_unpack("<Q", data, 0)[0]):
        key, code, *size = _unpack(_CAMERA_STRUCT, data, offset)
        model = dict(enumerate(_MODELS)).get(code, f"number {code}")
        count = len(_parameters(model))
        values = numbers(_unpack(f"<{count}d", data, offset + _CAMERA_BYTES), f"camera {key}")
        intrinsics[str(key)] = model, np.array(size, float), values
        offset += _CAMERA_BYTES + 8 * count
    return intrinsics


def _read_images(source: CalibrationFile) -> Iterator[_ImageRecord]:
    if not _is_binary(source):
        # A picture's second line, of 2D points in threes, may be empty or left out.
        for number, line in _lines(read_text(source.path, size_limits.RECONSTRUCTION_BYTES)):
            parts = line.split(maxsplit=9)
            if len(parts) == 10 and not re.fullmatch(r"[-+.\deE]+\s[-+.\deE\s]+", parts[9]):
                yield parts[9], numbers(parts[1:8], f"line {number}"), parts[8]
            elif len(parts) < 10 and (len(parts) % 3 or re.search(r"[^-+.\deE\s]", line)):
                raise ValueError(f"line {number} is neither a picture nor its points")
        return
    data, offset = read_bytes(source.path, size_limits.RECONSTRUCTION_BYTES), 8
    for _ in range(_unpack("<Q", data, 0)[0]):
        key, *pose, camera_id = _unpack(_IMAGE_STRUCT, data, offset)
        end = data.find(b"\0", offset + _IMAGE_BYTES)
        points = _unpack("<Q", data, end + 1 if end >= 0 else len(data))[0]
        yield (
            data[offset + _IMAGE_BYTES : end].decode(),
            numbers(pose, f"picture {key}"),
            str(camera_id),
        )
        offset = end + 9 + _POINT_BYTES * points


def _parameters(model: str) -> list[str]:
    if model not in _MODELS:
        raise ValueError(f"the camera model {model} is not read. Use OPENCV or OPENCV_FISHEYE")
    return _MODELS[model].split()


def _camera(name: str, image: _ImageRecord, intrinsics: _Intrinsics) -> Camera:
    _, pose, key = image
    if key not in intrinsics:
        raise ValueError(f"{name} uses camera {key}, which the list of cameras lacks")
    model, size, values = intrinsics[key]
    given = dict(zip(_parameters(model), values.tolist(), strict=True))
    kind = "fisheye" if "FISHEYE" in model else "brown"
    coefficients = [given.pop(each, 0.0) for each in _COEFFICIENTS[kind].split()]
    fx, fy = [given.pop("f")] * 2 if "f" in given else (given.pop("fx"), given.pop("fy"))
    matrix = intrinsic_matrix(fx, fy, given.pop("cx") - 0.5, given.pop("cy") - 0.5)
    if any(given.values()):
        raise ValueError(f"{name}'s model, {model}, is not read. Use OPENCV or OPENCV_FISHEYE")
    rotation = quaternion_matrix(pose[:4], f"{name}'s rotation")
    return checked_camera(name, size, matrix, rotation, pose[4:], Lens(kind, tuple(coefficients)))
