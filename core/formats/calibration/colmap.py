"""COLMAP's sparse model, as text or binary: one file of lenses and one of posed pictures.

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
from .calibration_file import CalibrationFile, blaming
from .validation import cameras_of_pictures, checked_camera, numbers, pinhole, quaternion_matrix

NAME = "COLMAP"
UNSCALED = True
_MODELS = {  # in the order of their numbers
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
_LENS, _PICTURE = "<IiQQ", "<I7dI"
_LENS_BYTES, _PICTURE_BYTES = struct.calcsize(_LENS), struct.calcsize(_PICTURE)
_POINT_BYTES = 24
_NUMBER = r"[-+.\d][-+.\deE]*[ \t]+"

_Lenses = dict[str, tuple[str, Floats, Floats]]  # by id: the model, the size and the parameters
_Picture = tuple[str, Floats, str]  # the name, the quaternion and translation, and the lens's id


def recognises(source: CalibrationFile) -> bool:
    return _kind(source) is not None


def read_together(sources: Sequence[CalibrationFile]) -> list[Camera]:
    # A folder may hold the model in both forms, or several models.
    first = sources[0].path
    ranked = sorted(
        sources, key=lambda s: (s.path.parent != first.parent, s.path.suffix != first.suffix)
    )
    files = {_kind(source): source for source in reversed(ranked)}
    with blaming(first, NAME):
        if missing := {"cameras", "images"} - files.keys():
            raise ValueError(f"no {missing.pop()}{first.suffix} is beside it")
    with blaming(files["cameras"].path, NAME):
        lenses = _read_lenses(files["cameras"])
    with blaming(files["images"].path, NAME):
        pictures = list(_read_pictures(files["images"]))
        named = cameras_of_pictures([name for name, _, _ in pictures])
        size_limits.check(files["images"].path, len(named), size_limits.CAMERAS, "cameras")
        return [_camera(name, pictures[place], lenses) for name, place in named.items()]


def _is_binary(source: CalibrationFile) -> bool:
    return source.start[4:8] == bytes(4)  # the high half of a count


def _kind(source: CalibrationFile) -> str | None:
    if not _is_binary(source):
        if source.has(r"^#.*CAMERA_ID, MODEL|^[ \t]*\d+[ \t]+[A-Z_]{3,}[ \t]+\d+[ \t]+\d+[ \t]"):
            return "cameras"
        line = rf"^[ \t]*\d+[ \t]+({_NUMBER}){{7}}\d+[ \t]+\S*[A-Za-z_]{{2}}"
        return "images" if source.has(rf"^#.*IMAGE_ID, QW|{line}") else None
    start = source.start.ljust(8 + _PICTURE_BYTES, b"\0")
    _, model, width, height = _unpack(_LENS, start, 8)
    if 0 <= model < 64 and 0 < width < 1 << 24 and 0 < height < 1 << 24:
        return "cameras"
    quaternion = _unpack(_PICTURE, start, 8)[1:5]
    return "images" if abs(sum(each * each for each in quaternion) - 1) < 0.01 else None


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip()) and not line.startswith("#"):
            yield number, line


def _unpack(layout: str, data: bytes, at: int) -> tuple:
    try:
        return struct.unpack_from(layout, data, at)
    except (struct.error, OverflowError):
        raise ValueError("it is cut short") from None


def _read_lenses(source: CalibrationFile) -> _Lenses:
    lenses: _Lenses = {}
    if not _is_binary(source):
        for number, line in _lines(source.text):
            key, model, *rest = [*line.split(), ""]
            values = numbers(rest[:-1], f"line {number}", 2 + len(_parameters(model)))
            lenses[key] = model, values[:2], values[2:]
        return lenses
    data, at = read_bytes(source.path, size_limits.CALIBRATION_BYTES), 8
    for _ in range(_unpack("<Q", data, 0)[0]):
        key, code, *size = _unpack(_LENS, data, at)
        model = dict(enumerate(_MODELS)).get(code, f"number {code}")
        count = len(_parameters(model))
        values = numbers(_unpack(f"<{count}d", data, at + _LENS_BYTES), f"camera {key}")
        lenses[str(key)] = model, np.array(size, float), values
        at += _LENS_BYTES + 8 * count
    return lenses


def _read_pictures(source: CalibrationFile) -> Iterator[_Picture]:
    if not _is_binary(source):
        # A picture's second line, of 2D points in threes, may be empty or left out.
        for number, line in _lines(read_text(source.path, size_limits.RECONSTRUCTION_BYTES)):
            parts = line.split(maxsplit=9)
            if len(parts) == 10 and not re.fullmatch(r"[-+.\deE]+\s[-+.\deE\s]+", parts[9]):
                yield parts[9], numbers(parts[1:8], f"line {number}"), parts[8]
            elif len(parts) < 10 and (len(parts) % 3 or re.search(r"[^-+.\deE\s]", line)):
                raise ValueError(f"line {number} is neither a picture nor its points")
        return
    data, at = read_bytes(source.path, size_limits.RECONSTRUCTION_BYTES), 8
    for _ in range(_unpack("<Q", data, 0)[0]):
        key, *pose, lens = _unpack(_PICTURE, data, at)
        end = data.find(b"\0", at + _PICTURE_BYTES)
        points = _unpack("<Q", data, end + 1 if end >= 0 else len(data))[0]
        yield data[at + _PICTURE_BYTES : end].decode(), numbers(pose, f"picture {key}"), str(lens)
        at = end + 9 + _POINT_BYTES * points


def _parameters(model: str) -> list[str]:
    if model not in _MODELS:
        raise ValueError(f"the camera model {model} is not read. Use OPENCV or OPENCV_FISHEYE")
    return _MODELS[model].split()


def _camera(name: str, picture: _Picture, lenses: _Lenses) -> Camera:
    _, pose, key = picture
    if key not in lenses:
        raise ValueError(f"{name} uses camera {key}, which the list of cameras lacks")
    model, size, values = lenses[key]
    given = dict(zip(_parameters(model), values.tolist(), strict=True))
    kind = "fisheye" if "FISHEYE" in model else "brown"
    coefficients = [given.pop(each, 0.0) for each in _COEFFICIENTS[kind].split()]
    fx, fy = [given.pop("f")] * 2 if "f" in given else (given.pop("fx"), given.pop("fy"))
    matrix = pinhole(fx, fy, given.pop("cx") - 0.5, given.pop("cy") - 0.5)
    if any(given.values()):
        raise ValueError(f"{name}'s model, {model}, is not read. Use OPENCV or OPENCV_FISHEYE")
    rotation = quaternion_matrix(pose[:4], f"{name}'s rotation")
    return checked_camera(name, size, matrix, rotation, pose[4:], Lens(kind, tuple(coefficients)))
