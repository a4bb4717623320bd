"""Videos and pictures on disk. OpenCV is imported on first use, to keep enabling quick."""

import math
import os
import re
import struct
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Image
from ..errors import RigtraceError
from . import size_limits
from .timeline import Timeline

VIDEO_SUFFIXES = {".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".mts", ".mxf"}
PICTURE_SUFFIXES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm"}
PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_SPARSEST_SEQUENCE = 4  # numbers for each picture that is there
# Some containers only estimate their length, from a duration that includes the sound's.
_LEAST_SHARE_OF_DECLARED_FRAMES = 0.9

# A fault is reported once, by us, not line after line by FFmpeg. OpenCV reads this on first use.
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")


@dataclass(frozen=True)
class VideoInfo:
    size: tuple[int, int]  # width and height as shown, pixels
    timeline: Timeline
    turns: int = 0  # clockwise quarter turns from the stored pictures to the shown ones

    @property
    def fps(self) -> float:
        return self.timeline.fps

    @property
    def frame_count(self) -> int:
        """How long it lasts at its own rate."""
        return self.timeline.frame_count(self.fps)


def opencv() -> Any:
    import cv2

    (getattr(cv2.utils, "logging", None) or cv2).setLogLevel(0)
    return cv2


def files_in(folder: Path, suffixes: set[str] | None = None) -> list[Path]:
    """The folder's entries in name order, without hidden ones; none if there is no such folder."""
    try:
        paths = sorted(folder.iterdir()) if folder.is_dir() else []
    except OSError as error:
        raise RigtraceError(f"{folder}: cannot read it ({error.strerror}).") from error
    visible = [path for path in paths if not path.name.startswith(".")]
    return [path for path in visible if suffixes is None or path.suffix.lower() in suffixes]


def numbered_files(paths: list[Path]) -> dict[int, Path]:
    """By the last number that differs between the names, rising. Other names are left out."""
    runs = {path: found for path in paths if (found := re.findall(r"\d{1,18}", path.stem))}
    places = range(-1, -1 - min(map(len, runs.values()), default=0), -1)
    place = next((at for at in places if len({int(run[at]) for run in runs.values()}) > 1), -1)
    numbered: dict[int, Path] = {}
    for path, run in runs.items():
        if (other := numbered.setdefault(int(run[place]), path)) != path:
            raise RigtraceError(f"{other} and {path.name} have the same number. Move one away.")
    return dict(sorted(numbered.items()))


def picture_sequence(folder: Path) -> dict[int, Path]:
    """A folder's pictures by index, the first at 0 whatever its number.

    A gap in even numbering is a missing picture. Uneven numbers, such as clock times, only order.
    """
    numbered = numbered_files(files_in(folder, PICTURE_SUFFIXES))
    first = min(numbered, default=0)
    step = math.gcd(*(number - first for number in numbered)) or 1
    if max(numbered, default=0) - first > _SPARSEST_SEQUENCE * step * len(numbered):
        return dict(enumerate(numbered.values()))
    return {(number - first) // step: path for number, path in numbered.items()}


def read_picture(path: Path, grey: bool = False) -> Image | None:
    """None if it cannot be read. Unlike `imread`, this takes any path on Windows."""
    cv2 = opencv()
    return decode_picture(picture_bytes(path), cv2.IMREAD_GRAYSCALE if grey else cv2.IMREAD_COLOR)


def write_picture(path: Path, picture: Image) -> None:
    """As a PNG, which appears whole or not at all."""
    partial = path.with_suffix(".part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(opencv().imencode(".png", picture)[1].tobytes())
        partial.replace(path)
    except OSError as error:
        raise RigtraceError(f"{path}: cannot write it ({error.strerror}).") from error


def picture_bytes(path: Path) -> bytes:
    """Empty if the file cannot be read. A PNG past the limit is refused before it is unpacked."""
    try:
        data = path.read_bytes()
    except OSError:
        return b""
    if data.startswith(PNG_START) and len(data) >= 24:
        size_limits.check_size(path, struct.unpack_from(">II", data, 16))
    return data


def decode_picture(data: bytes, flags: int) -> Image | None:
    cv2 = opencv()
    try:
        return cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        return None


def open_video(path: Path) -> Any:
    """An open `cv2.VideoCapture`. It decodes on one thread: views are what runs side by side."""
    if not path.is_file():
        raise RigtraceError(f"{path}: the video is missing.")
    cv2 = opencv()
    capture = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 1])
    if not capture.isOpened():
        raise _unreadable(path)
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
    return capture


def probe_video(path: Path) -> VideoInfo:
    """Checks that a video, or a folder of pictures, is whole, decoding only its first picture."""
    if path.is_dir():
        return _probe_pictures(path)
    return _probe_file(path, _version(path))


def _version(path: Path) -> tuple[int, int]:
    if not path.is_file():
        raise RigtraceError(f"{path}: the video is missing.")
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@lru_cache(maxsize=2 * size_limits.CAMERAS)
def _probe_file(path: Path, _: tuple[int, int]) -> VideoInfo:
    cv2 = opencv()
    capture = open_video(path)
    try:
        sides = (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)
        size_limits.check_size(path, [round(capture.get(side)) for side in sides])
        declared = capture.get(cv2.CAP_PROP_FRAME_COUNT)
        turns = round(capture.get(cv2.CAP_PROP_ORIENTATION_META) / 90) % 4
        first = capture.read()[1]
    finally:
        capture.release()
    if first is None or _ends_inside_a_box(path):
        raise _unreadable(path)
    timeline = read_timeline(path)
    length = timeline.frame_count(timeline.fps)
    if length < _LEAST_SHARE_OF_DECLARED_FRAMES * declared - 1 and not _is_made_of_boxes(path):
        raise RigtraceError(
            f"{path}: the video is truncated, at frame {length} of {declared:.0f}. Copy it again."
        )
    return VideoInfo((first.shape[1], first.shape[0]), timeline, turns)


def read_timeline(path: Path) -> Timeline:
    """Of a video, from its packets and without decoding, or of a folder of pictures."""
    if path.is_dir():
        return Timeline.of_pictures(max(picture_sequence(path), default=-1) + 1)
    return _scan_packets(path, _version(path))


@lru_cache(maxsize=2 * size_limits.CAMERAS)
def _scan_packets(path: Path, _: tuple[int, int]) -> Timeline:
    cv2, capture = opencv(), open_video(path)
    stamps: list[float] = []
    fps = capture.get(cv2.CAP_PROP_FPS)
    capture.set(cv2.CAP_PROP_FORMAT, -1)  # hand out packets, undecoded
    while len(stamps) <= size_limits.FRAMES and capture.grab():
        stamps.append(capture.get(cv2.CAP_PROP_POS_MSEC) / 1000)
    capture.release()
    size_limits.check(path, len(stamps), size_limits.FRAMES, "frames")
    if not stamps or not fps > 0:
        raise _unreadable(path)
    return Timeline.of_packets(np.array(stamps), fps)


def _probe_pictures(folder: Path) -> VideoInfo:
    paths = picture_sequence(folder)
    if not paths:
        raise RigtraceError(f"{folder}: there are no numbered pictures in it.")
    size_limits.check(folder, len(paths), size_limits.FRAMES, "frames")
    first = read_picture(paths[0])
    if first is None:
        raise RigtraceError(f"{paths[0]}: it cannot be read as a picture.")
    size = first.shape[1], first.shape[0]
    size_limits.check_size(paths[0], size)
    return VideoInfo(size, Timeline.of_pictures(max(paths) + 1))


def _unreadable(path: Path) -> RigtraceError:
    try:
        if not path.stat().st_size:
            return RigtraceError(f"{path}: the video is an empty file. Copy it again.")
        if _ends_inside_a_box(path):
            return RigtraceError(f"{path}: the video is truncated. Copy it again.")
    except OSError as error:
        return RigtraceError(f"{path}: cannot read it ({error.strerror}).")
    return RigtraceError(f"{path}: cannot be decoded: it is truncated, damaged or not a video.")


def _is_made_of_boxes(path: Path) -> bool:
    """MP4 and QuickTime. One trimmed on a phone declares more frames than it plays."""
    with path.open("rb") as file:
        return file.read(8)[4:] == b"ftyp"


def _ends_inside_a_box(path: Path) -> bool:
    """Whether an MP4's pictures or index run past the end of the file."""
    if not _is_made_of_boxes(path):
        return False
    at, end = 0, path.stat().st_size
    with path.open("rb") as file:
        while at + 8 <= end:
            file.seek(at)
            head = file.read(16)
            size = int.from_bytes(head[:4])
            size = int.from_bytes(head[8:]) if size == 1 else size
            if size < 8:  # 0 stands for "to the end"
                return False
            at += size
            if at > end:  # cameras also append data of their own that is no box
                return head[4:8] in (b"mdat", b"moov", b"moof")
    return False
