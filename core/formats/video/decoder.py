"""Decodes a video's pictures by their index."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Image
from .container import open_container, pyav
from .pixels import PixelConverter
from .video_index import decode_stamp, video_index

_SEEK_COST = 12  # pictures that could be decoded in the time of a seek
_SEEK_TRIES = 3  # each to an earlier key frame, as some containers land late


class Decoder:
    """Fastest in ascending order. Not thread-safe."""

    def __init__(self, path: Path) -> None:
        self.path, self._index = path, video_index(path)
        self._converter = PixelConverter(self._index.quarter_turns)
        self._container: Any = None
        self._frames: Iterator[tuple[int, Any]] = iter(())
        self._held: tuple[float, Any] = (np.inf, None)  # the last that was decoded, and its index
        self._wanted = 0  # the index of the picture that is being decoded

    @property
    def position(self) -> float:
        """The index of the last picture that was decoded; −1 if there is none."""
        return -1 if self._held[1] is None else self._held[0]

    def picture(self, index: int) -> Image | None:
        """(H, W, 3) BGR, upright, in the file's own pixels; None if it cannot be decoded."""
        self._wanted = index
        key = int(np.searchsorted(self._index.keys, index, "right")) - 1
        is_far = key >= 0 and self._index.keys[key] > self._held[0] + _SEEK_COST
        if index < self._held[0] or is_far:
            self._frames, self._held = self._seek(key), (-1, None)
        while self._held[0] < index:
            self._held = next(self._frames, (np.inf, None))
        return self._converter(self._held[1]) if self._held[0] == index else None

    def close(self) -> None:
        """Reading again reopens the file."""
        self._frames, self._held = iter(()), (np.inf, None)
        if self._container is not None:
            self._container.close()
        self._container = None

    def _seek(self, key: int) -> Iterator[tuple[int, Any]]:
        """The frames from this key frame or an earlier one on; from the start for −1."""
        stamps, places = self._index.key_stamps.T
        for tried in range(key, max(key - _SEEK_TRIES, -1), -1):
            self._container = self._container or open_container(self.path)
            stream = self._container.streams.best("video")
            with suppress(pyav().FFmpegError):
                shown = self._index.stamps
                early = shown is None or tried < key
                target = stamps[tried] if shown is None or early else shown[self._index.keys[tried]]
                self._container.seek(int(target), stream=stream)
                packets = self._container.demux(stream)
                for packet in (each for each in packets if each.is_keyframe):
                    known = places == packet.pos if packet.pos else stamps == decode_stamp(packet)
                    if known[: key + 1].any():
                        return self._decoded([packet], packets, self._index.keys[known.argmax()])
                    if known.any():
                        break
        self.close()
        self._container = open_container(self.path)
        return self._decoded([], self._container.demux(self._container.streams.best("video")), 0)

    def _decoded(self, read: list[Any], rest: Any, first: int) -> Iterator[tuple[int, Any]]:
        """Each frame of the packets with its index. The first packet is that of picture `first`."""
        stamps, error, count = self._index.stamps, pyav().FFmpegError, first
        with suppress(error):
            for packet in (each for some in (read, rest) for each in some):
                # A picture that is only passed need not be decoded, unless others refer to it.
                # Only H.264 marks those reliably: in HEVC, a higher temporal layer may refer to it.
                if (codec := packet.stream.codec_context).name == "h264":
                    codec.skip_frame = "NONREF" if self._is_before_wanted(packet) else "DEFAULT"
                try:
                    frames = packet.decode()
                except error:  # a damaged picture; the next may be whole
                    count += 1
                    continue
                for frame in frames:
                    if stamps is not None and frame.pts is not None:
                        count = int(np.searchsorted(stamps, frame.pts, "right")) - 1
                    if count >= first:
                        yield count, frame
                    count += 1

    def _is_before_wanted(self, packet: Any) -> bool:
        stamps = self._index.stamps
        if stamps is None or packet.pts is None or not 0 < self._wanted < len(stamps):
            return False
        return bool(packet.pts < stamps[self._wanted])
