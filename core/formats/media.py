"""Videos and pictures on disk. OpenCV is imported on first use, to keep enabling quick."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Image
from ..errors import RigtraceError

VIDEO_SUFFIXES = {".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".mts", ".mxf"}
PICTURE_SUFFIXES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm"}
# Some containers only estimate their length, from a duration that includes the sound's.
_LEAST_SHARE_OF_DECLARED_FRAMES = 0.9

# A fault is reported once, by us, not line after line by FFmpeg. OpenCV reads this on first use.
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")


@dataclass(frozen=True)
class VideoInfo:
    size: tuple[int, int]  # width and height as shown, pixels
    fps: float
    frame_count: int


def _opencv() -> Any:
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


def numbered_pictures(folder: Path) -> dict[int, Path]:
    """By frame: the last number in a name is the frame, plus one if they start from 0."""
    found: dict[int, Path] = {}
    for path in files_in(folder, PICTURE_SUFFIXES):
        if digits := re.findall(r"\d+", path.stem):
            other = found.setdefault(int(digits[-1]), path)
            if other != path:
                raise RigtraceError(f"{other} and {path.name} have the same number. Move one away.")
    return {number + (0 in found): found[number] for number in sorted(found)}


def mask_sequences(folder: Path) -> dict[str, dict[int, Path]]:
    """A camera's masks by frame: everyone's under "", and an actor's under its subfolder's name."""
    folders = {"": folder} | {path.name: path for path in files_in(folder) if path.is_dir()}
    sequences = {name: numbered_pictures(path) for name, path in folders.items()}
    return {name: paths for name, paths in sequences.items() if paths}


def read_picture(path: Path, grey: bool = False) -> Image | None:
    """None if it cannot be read. Unlike `imread`, this takes any path on Windows."""
    cv2 = _opencv()
    try:
        data = np.frombuffer(path.read_bytes(), np.uint8)
        return cv2.imdecode(data, cv2.IMREAD_GRAYSCALE if grey else cv2.IMREAD_COLOR)
    except (OSError, cv2.error):
        return None


def open_video(path: Path) -> Any:
    """An open `cv2.VideoCapture`. It decodes on one thread: views are what runs side by side."""
    if not path.is_file():
        raise RigtraceError(f"{path}: the video is missing.")
    cv2 = _opencv()
    capture = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 1])
    if not capture.isOpened():
        raise _unreadable(path)
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
    return capture


def probe_video(path: Path) -> VideoInfo:
    """Checks that the video is whole, decoding only its first picture."""
    cv2 = _opencv()
    capture = open_video(path)
    try:
        fps, declared = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
        first = capture.read()[1]
    finally:
        capture.release()
    if first is None or not fps > 0 or _ends_inside_a_box(path):
        raise _unreadable(path)
    count = _count_packets(path)
    if count < _LEAST_SHARE_OF_DECLARED_FRAMES * declared - 1 and not _is_made_of_boxes(path):
        raise RigtraceError(
            f"{path}: the video is truncated, at frame {count} of {declared:.0f}. Copy it again."
        )
    return VideoInfo((first.shape[1], first.shape[0]), fps, count)


def _count_packets(path: Path) -> int:
    capture, count = open_video(path), 0
    capture.set(_opencv().CAP_PROP_FORMAT, -1)  # hand out packets, undecoded
    while capture.grab():
        count += 1
    capture.release()
    return count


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
