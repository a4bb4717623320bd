"""One view's pictures, masks and clean plate, indexed by scene frame."""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from pathlib import Path
from typing import Self

import cv2
import numpy as np

from ...arrays import Image
from ...errors import RigtraceError
from ...formats.chapters import chapters
from ...formats.masks import MAX_LABEL, MaskLevels, find_levels, mask_files, mask_sources, read_mask
from ...formats.media import VIDEO_SUFFIXES, picture_sequence, probe_video, read_picture
from ...formats.timeline import Timeline
from ...job.job import View
from .decoding import Chapters, Stills, Video

_LEVEL_SAMPLES = 3  # masks sampled to find their background and foreground levels
_PLATE_SAMPLES = 9  # pictures of a plate clip whose median is the plate


class Footage:
    """Reads one view. All pictures have the camera's size, and a missing frame gives None.

    Not thread-safe. Returned pictures may be cached, so copy one before drawing on it.
    """

    def __init__(self, view: View) -> None:
        self.view = view
        self._video = _open_clip(view.video) if view.video else None
        self._levels: dict[str, MaskLevels] = {}
        self._timelines: dict[Stills | Video, Timeline] = {}

    def index(self, frame: int) -> int | None:
        """The index of the video's picture at a scene frame, counted from 0."""
        return self._index_in(self._video, frame) if self._video else None

    def picture(self, frame: int) -> Image | None:
        """(H, W, 3) BGR. Fastest in ascending order; descending order is read in blocks."""
        if self._video is None or (index := self.index(frame)) is None:
            return None
        picture = self._video.picture(index)
        return None if picture is None else self._fitted(picture)

    def keep(self, frames: Iterable[int]) -> None:
        """Cache these frames' pictures when decoding passes them, to avoid a second pass."""
        if isinstance(self._video, Video):
            indices = (self.index(frame) for frame in frames)
            self._video.pinned = {index: None for index in indices if index is not None}

    def expect(self, frames: Sequence[int]) -> None:
        """These evenly spaced frames will be read, in this order."""
        if isinstance(self._video, Video) and frames[1:] and frames[1] < frames[0]:
            first, second, last = (self.index(frame) for frame in (*frames[:2], frames[-1]))
            if first is not None and second is not None and second < first:
                self._video.expect_backward(range(first, (last or 0) - 1, second - first))

    def mask(self, frame: int) -> Image | None:
        """(H, W), 255 on any person; soft edges keep their grey levels."""
        return self.masks(frame)[0]

    def masks(self, frame: int) -> tuple[Image | None, dict[str | int, Image]]:
        """The combined mask (H, W), and each actor's own where the files distinguish them.

        The actors' masks are keyed by subfolder name, or by value in a label image.
        """
        actor_masks: dict[str | int, Image] = {}
        for name, clip in self._masks.items():
            index = self._mask_index(clip, frame)
            if index is None or (mask := clip.picture(index)) is None:
                continue
            max_value = int(mask[::2].max())
            if 0 < max_value <= MAX_LABEL and isinstance(clip, Stills):
                if not name and max_value > 1:
                    actor_masks |= {
                        n: self._fitted(cv2.compare(mask, n, cv2.CMP_EQ))
                        for n in range(1, max_value + 1)
                    }
                inverted = self._levels_of(name).inverted
                mask = cv2.compare(mask, 0, cv2.CMP_EQ if inverted else cv2.CMP_GT)
            else:
                mask = self._levels_of(name).applied(mask)
            actor_masks[name] = self._fitted(mask)
        combined = actor_masks.pop("", None)
        return reduce(
            cv2.max, actor_masks.values()
        ) if combined is None and actor_masks else combined, actor_masks

    def mask_path(self, frame: int) -> Path | None:
        """The file that holds a frame's mask, if there is one."""
        for clip in self._masks.values():
            index = self._mask_index(clip, frame)
            if index is not None and (isinstance(clip, Video) or index in clip.paths):
                return clip.path if isinstance(clip, Video) else clip.paths[index]
        return None

    def plate(self) -> Image | None:
        """(H, W, 3) BGR: the empty set. A clip's median removes noise and passers-by."""
        return self._plate

    def close(self) -> None:
        """Frees the decoders and their pictures; reading again reopens them."""
        for clip in (self._video, *vars(self).get("_masks", {}).values()):
            if clip:
                clip.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def _masks(self) -> dict[str, Stills | Video]:
        if self.view.masks is None:
            return {}
        if not self.view.masks.exists():
            raise RigtraceError(f"{self.view.masks}: the masks are missing.")
        return {
            name: Stills(mask_files(path, self.view.video), read_mask)
            if path.is_dir()
            else Video(path, grey=True)
            for name, path in mask_sources(self.view.masks).items()
        }

    @cached_property
    def _quarter_turns(self) -> int:
        return probe_video(self.view.video).quarter_turns if self.view.video else 0

    @cached_property
    def _plate(self) -> Image | None:
        path = self.view.background
        if path is None:
            return None
        if path.is_dir() or path.suffix.lower() in VIDEO_SUFFIXES:
            pictures = _sample_pictures(_open_clip(path), _PLATE_SAMPLES)
        else:
            pictures = [picture for picture in [read_picture(path)] if picture is not None]
        if not pictures:
            raise RigtraceError(f"{path}: the plate is missing or unreadable.")
        middle = len(pictures) // 2
        return np.partition([self._fitted(each) for each in pictures], middle, axis=0)[
            middle
        ].copy()

    def _index_in(self, clip: Stills | Video, frame: int) -> int | None:
        if clip not in self._timelines:
            self._timelines[clip] = clip.timeline.retimed(self.view.capture_fps, self.view.dropped)
        return self._timelines[clip].index(frame, self.view.fps, self.view.offset)

    def _mask_index(self, clip: Stills | Video, frame: int) -> int | None:
        """Masks correspond one to one to the video's pictures, unless their counts differ."""
        if self._video is None:
            return self._index_in(clip, frame)
        timeline = self._video.timeline
        if isinstance(clip, Video) and len(clip.timeline.times) != len(timeline.times):
            return self._index_in(clip, frame)
        index = self.index(frame)
        regular = not (timeline.variable or self.view.capture_fps or self.view.dropped)
        if index is None and isinstance(clip, Stills) and frame > 0 and regular:
            # Masks may outlast their video.
            seconds = self.view.offset + (frame - 1) / (self.view.fps or timeline.fps)
            return round(seconds * timeline.fps) if timeline.timed else self._index_in(clip, frame)
        return index

    def _levels_of(self, name: str) -> MaskLevels:
        """Estimated from a fixed sample of masks, so that a resumed run reads them alike."""
        if name not in self._levels:
            self._levels[name] = find_levels(_sample_pictures(self._masks[name], _LEVEL_SAMPLES))
        return self._levels[name]

    def _fitted(self, picture: Image) -> Image:
        picture = self._resized(picture)
        return cv2.flip(picture, 1) if self.view.mirrored else picture

    def _resized(self, picture: Image) -> Image:
        size = self.view.camera.size
        if picture.shape[1::-1] == size:
            return picture
        if (picture.shape[1] > picture.shape[0]) != (size[0] > size[1]) and self._quarter_turns % 2:
            # Made by a program that ignored the video's rotation.
            picture = np.ascontiguousarray(np.rot90(picture, -self._quarter_turns))
        shrinks = picture.shape[1] > size[0]
        interpolation = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
        return cv2.resize(picture, size, interpolation=interpolation)


def _open_clip(path: Path) -> Stills | Video:
    if path.is_dir():
        return Stills(picture_sequence(path), read_picture)
    return Chapters(paths) if len(paths := chapters(path)) > 1 else Video(path)


def _sample_pictures(clip: Stills | Video, count: int) -> list[Image]:
    """Up to `count` evenly spaced pictures of the clip."""
    indices = list(clip.paths if isinstance(clip, Stills) else range(len(clip.timeline.times)))
    positions = np.unique(np.linspace(0, len(indices) - 1, min(count, len(indices))).astype(int))
    pictures = [clip.picture(indices[position]) for position in positions]
    clip.close()
    return [picture for picture in pictures if picture is not None]
