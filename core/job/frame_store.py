"""Frames' results kept on disk, so that a long take needs no more memory than a short one."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Self

from .. import assets
from . import codec
from .records import FrameResult


class FrameStore(Mapping[int, FrameResult]):
    """By frame, without the tracker's state. The file is gone when the process ends."""

    def __init__(self) -> None:
        # The system's temporary folder may be held in memory.
        self._file = tempfile.TemporaryFile(dir=assets.cache_folder())  # noqa: SIM115
        self._spans: dict[int, tuple[int, int]] = {}  # first byte and size

    def add(self, result: FrameResult) -> None:
        start = self._file.seek(0, os.SEEK_END)
        self._spans[result.frame] = start, self._file.write(codec.encode(replace(result, state={})))

    def __getitem__(self, frame: int) -> FrameResult:
        start, size = self._spans[frame]
        self._file.seek(start)
        result: FrameResult = codec.decode(self._file.read(size))
        return result

    def __iter__(self) -> Iterator[int]:
        return iter(self._spans)

    def __len__(self) -> int:
        return len(self._spans)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
