"""Calibration files, recognised by their content.

A format is a module with a `NAME`, `recognises(text)` and `read(text)`, and an entry in `FORMATS`.
`read` raises ValueError with the cause; the file's name is added here.
"""

from collections import Counter
from pathlib import Path

from ...errors import RigtraceError
from ...model.camera import Camera
from ..text import read_text
from . import pose2sim, qualisys

FORMATS = (qualisys, pose2sim)
_LARGEST_FILE = 16 << 20


def read_calibration(path: Path) -> list[Camera]:
    """The cameras in the file's own order."""
    text = read_text(path, _LARGEST_FILE)
    reader = next((each for each in FORMATS if each.recognises(text)), None)
    if reader is None:
        known = ", ".join(each.NAME for each in FORMATS)
        cause = "no camera calibration is in it" if text.strip() else "the file is empty"
        raise RigtraceError(f"{path}: {cause}. Rigtrace reads: {known}.")
    try:
        cameras = reader.read(text)
    except ValueError as error:
        raise RigtraceError(f"{path}: malformed {reader.NAME} calibration: {error}.") from error
    if not cameras:
        raise RigtraceError(f"{path}: the calibration has no cameras.")
    name, count = Counter(camera.name for camera in cameras).most_common(1)[0]
    if count > 1:
        raise RigtraceError(f"{path}: {count} cameras are named {name}. Give each its own name.")
    return cameras


def is_calibration(path: Path) -> bool:
    """Whether the file is in a known format, though it may be malformed."""
    try:
        text = read_text(path, _LARGEST_FILE)
    except RigtraceError:
        return False
    return any(each.recognises(text) for each in FORMATS)
