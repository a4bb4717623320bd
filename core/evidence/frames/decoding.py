"""Pictures by index, from a video or from numbered files."""

import math
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import cv2
import numpy as np

from ...arrays import Image
from ...formats.media import open_video, read_timeline
from ...formats.timeline import Timeline

# A seek decodes from an earlier key frame, so a shorter gap is cheaper to decode through.
_LONGEST_SKIP = 48
_NEAR_START = 16  # OpenCV seeks to this many pictures early
_UNSEEKABLE = {".mpg", ".mpeg"}  # most of their pictures carry no time
# A backward run is decoded in rising blocks. What memory does not hold waits in a temporary file.
_MEMORY_BYTES = 48 << 20
_FILE_BYTES = 384 << 20


class Stills:
    def __init__(self, paths: dict[int, Path], read: Callable[[Path], Image | None]) -> None:
        self.paths, self._read = paths, read
        self.timeline = Timeline.of_pictures(max(paths, default=-1) + 1)

    def picture(self, index: int) -> Image | None:
        return self._read(self.paths[index]) if index in self.paths else None

    def close(self) -> None:
        """Nothing is held open."""


class Video:
    """Cheapest in rising order. Pictures may be handed out again."""

    def __init__(self, path: Path, grey: bool = False) -> None:
        self.path, self._grey = path, grey
        self._capture: Any = None
        self._at: int | None = -1  # the picture that the decoder holds; None after a failure
        self._start: float | None = None  # the first picture's clock, which in AVI runs late
        self._kept: dict[int, Image | None] = {}
        self._shelf = _Shelf()
        self.wanted: dict[int, Image | None] = {}  # pictures to hold on to, once they are passed
        self._backward_blocks = 0  # in a row

    @cached_property
    def timeline(self) -> Timeline:
        return read_timeline(self.path)

    def picture(self, index: int) -> Image | None:
        if self.wanted.get(index) is not None:
            return self.wanted[index]
        if index not in self._kept:
            # The nearest picture stays, because optical flow asks for it again.
            nearest = min(self._kept, key=lambda kept: abs(kept - index), default=index)
            self._kept = {nearest: self._kept[nearest]} if self._kept else {}
            if (shelved := self._shelf.get(index)) is not None:
                self._kept[index] = shelved
            else:
                self._read_block(index, nearest)
        return self._kept[index]

    def close(self) -> None:
        if self._capture is not None:
            self._capture.release()
        self._capture, self._kept, self.wanted = None, {}, {}
        self._shelf.close()

    def _read_block(self, index: int, previous: int) -> None:
        self._shelf.clear()
        stride = previous - index
        if not 0 < stride <= _LONGEST_SKIP:
            self._backward_blocks = 0
            self._kept[index] = self._decode(index)
            return
        size = max(getattr(self._kept[previous], "nbytes", _MEMORY_BYTES), 1)
        in_memory = max(_MEMORY_BYTES // size, 4)
        # One step back is no run yet, and does not pay for the file.
        in_file = _FILE_BYTES // size if self._backward_blocks else 0
        self._backward_blocks += 1
        block = range(index, -1, -stride)[: in_memory + in_file]
        for wanted in reversed(block):
            if wanted in block[:in_memory]:
                self._kept[wanted] = self._decode(wanted)
            elif not self._shelf.full:
                self._shelf.put(wanted, self._decode(wanted))

    def _decode(self, index: int) -> Image | None:
        at = self._at if self._capture else None
        longest = math.inf if self.path.suffix.lower() in _UNSEEKABLE else _LONGEST_SKIP
        if at is None or not 0 < index - at <= longest:
            at = self._seek_before(index) if index > _NEAR_START and longest < math.inf else None
        if at is None:
            self._reopen()
            at = -1
        picture = None
        for passed in range(at + 1, index + 1):
            if not self._capture.grab():
                picture = None
                break
            if passed == index or passed in self.wanted:
                picture = self._retrieve()
            if passed in self.wanted:
                self.wanted[passed] = picture
        self._at = None if picture is None else index
        return picture

    def _retrieve(self) -> Image | None:
        picture = self._capture.retrieve()[1]
        if picture is None or not self._grey:
            return picture
        return cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)

    def _seek_before(self, index: int) -> int | None:
        """Where the decoder lands. OpenCV aims as if the rate were constant, so ask its clock."""
        if self._start is None or self._capture is None:
            self._reopen()
            self._start = self._grab_seconds() or 0.0
        aim = round(self.timeline.times[index] * self._capture.get(cv2.CAP_PROP_FPS)) - 1
        retreat = 4
        while aim > 0:
            self._capture.set(cv2.CAP_PROP_POS_FRAMES, aim)
            seconds = self._grab_seconds()
            landed = self.timeline.nearest(seconds - self._start) if seconds else None
            if landed is not None and landed < index:
                return landed
            aim, retreat = aim - retreat, 4 * retreat
        return None

    def _grab_seconds(self) -> float | None:
        return self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000 if self._capture.grab() else None

    def _reopen(self) -> None:
        if self._capture is not None:
            self._capture.release()
        self._capture = open_video(self.path)


class _Shelf:
    """Pictures in a temporary file. If the disk is full they are just decoded again."""

    def __init__(self) -> None:
        self.full = False
        self._file: IO[bytes] | None = None
        self._places: dict[int, tuple[int, tuple[int, ...]]] = {}

    def put(self, index: int, picture: Image | None) -> None:
        if picture is None:
            return
        try:
            self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            place = self._file.tell()
            self.full = self._file.write(picture.data) != picture.nbytes
        except OSError:
            self.full = True
        if not self.full:
            self._places[index] = place, picture.shape

    def get(self, index: int) -> Image | None:
        if self._file is None or index not in self._places:
            return None
        place, shape = self._places[index]
        picture = np.empty(shape, np.uint8)
        self._file.seek(place)
        self._file.readinto(picture.data)  # type: ignore[attr-defined]
        return picture

    def clear(self) -> None:
        """The file stays: writing over it is several times cheaper than growing it."""
        self._places = {}
        if self._file is not None:
            self._file.seek(0)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._places = None, {}
