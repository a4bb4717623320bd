"""Projection matrices, P = K·[R | t], as twelve numbers in a text file named after the camera."""

import re
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...geometry.camera import Camera
from ...geometry.lenses import Lens
from .calibration_file import CalibrationFile, malformed_errors
from .validation import checked_camera, numbers

NAME = "3×4 matrix"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_MAX_CHARACTERS = 4096  # a longer file is not taken for a matrix


def recognises(source: CalibrationFile) -> bool:
    if len(source.head) > _MAX_CHARACTERS:
        return False
    body = _body(source.head)
    return not re.search(r"[^\W\d_]{2}", body) and 9 <= len(re.findall(_NUMBER, body)) <= 32


def read_together(sources: Sequence[CalibrationFile]) -> list[Camera]:
    cameras = []
    for source in sources:
        with malformed_errors(source.path, NAME):
            cameras.append(_camera(source.path.stem, _matrix(source.text[: 2 * _MAX_CHARACTERS])))
    return cameras


def _body(text: str) -> str:
    """The text without comments, titles and a variable's name."""
    text = re.sub(r"(#|%|//).*", "", text.replace("\N{MINUS SIGN}", "-"))
    lines = re.sub(r"^\s*\w+\s*=", "", text).strip().split("\n")
    while lines and (not re.search(r"\d", lines[0]) or re.match(r"\W*[^\W\d]", lines[0])):
        lines.pop(0)
    return "\n".join(lines)


def _matrix(text: str) -> Floats:
    """Parse (3, 4). Commas are tried as separators, then as decimal marks: only one can fit."""
    body = re.sub(r'"(\S*?\d),(\d\S*?)"', r'"\1.\2"', _body(text))
    readings = [body] if "." in body else [body, re.sub(r"(?<=\d),(?=\d)", ".", body)]
    counts = []
    for reading in readings:
        parts = re.findall(r"[^\s,;()\[\]\"']+", reading)
        counts.append(len(parts))
        # Twelve numbers split at decimal commas may give sixteen, but will not end in 0 0 0 1.
        if len(parts) == 16 and all(re.fullmatch(_NUMBER, part) for part in parts):
            parts = parts[:12] if [*map(float, parts[12:])] == [0, 0, 0, 1] else parts
        if len(parts) == 12:
            if invalid := [part for part in parts if not re.fullmatch(_NUMBER, part)]:
                raise ValueError(f"{invalid[0][:40]} is not a number")
            return numbers(parts, "the matrix").reshape(3, 4)
    cause = f"it has {counts[0]} numbers, not 12"
    if counts[0] > 12 and re.search(r"\d,\d", body):
        cause += ". If commas mark decimals or thousands, write plain numbers with decimal points"
    raise ValueError(cause)


def _camera(name: str, projection: Floats) -> Camera:
    """Factor P by RQ decomposition. P may have any scale and either sign."""
    if np.linalg.matrix_rank(projection[:, :3]) < 3 or np.abs(projection[2, :3]).max() < 1e-30:
        raise ValueError("it is singular, so it is not a perspective camera's")
    projection = projection / np.linalg.norm(projection[2, :3])
    projection *= np.sign(np.linalg.det(projection[:, :3]))
    orthogonal, upper = np.linalg.qr(projection[::-1, :3].T)
    matrix, rotation = upper.T[::-1, ::-1], orthogonal.T[::-1]
    signs = np.sign(np.diag(matrix))
    matrix, rotation = matrix * signs, rotation * signs[:, None]
    if matrix[0, 0] < 10:
        raise ValueError("it has no focal length in pixels: it must be K·[R | t], not a pose alone")
    translation = np.linalg.solve(matrix, projection[:, 3])
    return checked_camera(name, None, matrix, rotation, translation, Lens())
