"""Random access to the pictures of a video or an image sequence."""

import math
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import IO

import cv2
import numpy as np

from ...arrays import Image
from ...formats.media import read_timeline
from ...formats.timeline import Timeline
from ...formats.video.decoder import Decoder
from ...formats.video.video_index import video_index

_MAX_STRIDE = 48  # pictures between two that are read backwards, for a block to be cached
# Backward playback is decoded in forward blocks, which are cached in memory and then on disk.
_MEMORY_BYTES = 48 << 20  # size of the memory cache
_FILE_BYTES = 384 << 20  # size of the disk cache


class Stills:
    """An image sequence: one file per picture index."""

    def __init__(self, paths: dict[int, Path], read: Callable[[Path], Image | None]) -> None:
        self.paths, self._read = paths, read
        self.timeline = Timeline.of_pictures(max(paths, default=-1) + 1)

    def picture(self, index: int) -> Image | None:
        return self._read(self.paths[index]) if index in self.paths else None

    def close(self) -> None:
        """Nothing is held open."""


class Video:
    """A video decoder with a cache, fastest in ascending order.

    Returned pictures are shared with the cache and must not be modified.
    """

    def __init__(self, path: Path, grey: bool = False) -> None:
        self.path, self._grey = path, grey
        self._cache: dict[int, Image | None] = {}
        self._disk_cache = _DiskCache()
        self.pinned: dict[int, Image | None] = {}  # kept once decoding passes them
        self._backward_blocks = 0  # consecutive blocks read backwards
        self._announced = range(0)  # the indices that will be read backwards, if that is known

    @cached_property
    def timeline(self) -> Timeline:
        return video_index(self.path).timeline

    @cached_property
    def _decoder(self) -> Decoder:
        return Decoder(self.path)

    def picture(self, index: int) -> Image | None:
        """(H, W, 3) BGR, or (H, W) if `grey`; None if the picture cannot be decoded."""
        if self.pinned.get(index) is not None:
            return self.pinned[index]
        if index not in self._cache:
            # The nearest picture stays, because optical flow asks for it again.
            nearest = min(self._cache, key=lambda cached: abs(cached - index), default=index)
            self._cache = {nearest: self._cache[nearest]} if self._cache else {}
            if (from_disk := self._disk_cache.get(index)) is not None:
                self._cache[index] = from_disk
            else:
                self._read_block(index, nearest)
        return self._cache[index]

    def expect_backward(self, indices: range) -> None:
        """These falling indices will be read, so blocks of only them can be cached at once."""
        self._announced = indices

    def close(self) -> None:
        if "_decoder" in vars(self):
            self._decoder.close()
        self._cache, self.pinned = {}, {}
        self._disk_cache.close()

    def _read_block(self, index: int, previous: int) -> None:
        """Cache picture `index` and, when reading backwards, earlier ones at the same stride."""
        self._disk_cache.clear()
        is_announced = index in self._announced
        stride = -self._announced.step if is_announced else previous - index
        if not 0 < stride <= _MAX_STRIDE:
            self._backward_blocks = 0
            self._cache[index] = self._decode(index)
            if index in self.pinned:
                self.pinned[index] = self._cache[index]
            return
        size = math.prod(video_index(self.path).stored_size) * (1 if self._grey else 3)
        in_memory = max(_MEMORY_BYTES // size, 4)
        # A single step back does not justify the cost of the disk cache.
        in_file = _FILE_BYTES // size if self._backward_blocks or is_announced else 0
        self._backward_blocks += 1
        end = self._announced.stop if self._announced and index > self._announced.stop else -1
        block = range(index, end, -stride)[: in_memory + in_file]
        for block_index in reversed(block):
            if block_index in block[:in_memory]:
                self._cache[block_index] = self._decode(block_index)
            elif not self._disk_cache.full:
                self._disk_cache.put(block_index, self._decode(block_index))

    def _decode(self, index: int) -> Image | None:
        for passed in sorted(self.pinned):
            if self._decoder.position < passed < index and self.pinned[passed] is None:
                self.pinned[passed] = self._converted(self._decoder.picture(passed))
        return self._converted(self._decoder.picture(index))

    def _converted(self, picture: Image | None) -> Image | None:
        if picture is None or not self._grey:
            return picture
        return cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)


class Chapters(Video):
    """One recording in several files. Only one of them is open at a time."""

    def __init__(self, paths: list[Path]) -> None:
        super().__init__(paths[0])
        self._parts, self._open = [Video(path) for path in paths], 0
        self._starts = np.cumsum([0, *(len(part.timeline.times) for part in self._parts[:-1])])

    @cached_property
    def timeline(self) -> Timeline:
        return read_timeline(self.path)

    def picture(self, index: int) -> Image | None:
        number = int(np.searchsorted(self._starts, index, "right")) - 1
        if number != self._open:
            self.close()
            self._open = number
        return self._parts[number].picture(index - int(self._starts[number]))

    def close(self) -> None:
        self._parts[self._open].close()


class _DiskCache:
    """Pictures in a temporary file. If the disk is full they are decoded again instead."""

    def __init__(self) -> None:
        self.full = False
        self._file: IO[bytes] | None = None
        self._entries: dict[int, tuple[int, tuple[int, ...]]] = {}

    def put(self, index: int, picture: Image | None) -> None:
        if picture is None:
            return
        try:
            self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            offset = self._file.tell()
            self.full = self._file.write(picture.data) != picture.nbytes
        except OSError:
            self.full = True
        if not self.full:
            self._entries[index] = offset, picture.shape

    def get(self, index: int) -> Image | None:
        if self._file is None or index not in self._entries:
            return None
        offset, shape = self._entries[index]
        picture = np.empty(shape, np.uint8)
        self._file.seek(offset)
        self._file.readinto(picture.data)  # type: ignore[attr-defined]
        return picture

    def clear(self) -> None:
        """Keeps the file: overwriting it is several times cheaper than growing it."""
        self._entries = {}
        if self._file is not None:
            self._file.seek(0)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._entries = None, {}
