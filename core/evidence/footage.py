"""One view's pictures, masks and plate, by frame."""

import math
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, Self

import cv2

from ..arrays import Image
from ..errors import RigtraceError
from ..formats.job import View
from ..formats.media import mask_sequences, open_video, read_picture

# A seek decodes from an earlier key frame, so a shorter gap is cheaper to decode through.
_LONGEST_SKIP = 48
_MOST_LABELS = 32
_BACKWARD_BYTES = 48 << 20  # of pictures decoded ahead of a backward run, for each view


class Footage:
    """All pictures have the camera's size, and a frame that is missing gives None.

    For one thread at a time. Pictures may be handed out again, so copy one before drawing on it.
    """

    def __init__(self, view: View) -> None:
        self.view = view
        self._capture: Any = None
        self._next: int | None = 1  # the frame that the decoder gives next; None after a failure
        self._end = math.inf  # the first frame found to be past the video's last
        self._kept: dict[int, Image | None] = {}

    def picture(self, frame: int) -> Image | None:
        """(H, W, 3) BGR. Cheapest in rising order; falling order and strides are read in blocks."""
        if self.view.video is None or not 1 <= frame < self._end:
            return None
        if frame not in self._kept:
            if self._capture is None:
                self._capture, self._next = open_video(self.view.video), 1
            # The nearest picture stays, because optical flow asks for it again.
            nearest = min(self._kept, key=lambda kept: abs(kept - frame), default=frame)
            self._kept = {nearest: self._kept[nearest]} if self._kept else {}
            for wanted in self._block(frame, stride=nearest - frame):
                self._kept[wanted] = self._decode(wanted)
        return self._kept[frame]

    def mask(self, frame: int) -> Image | None:
        """(H, W), 255 where anyone stands; soft edges keep their greys."""
        return self.masks(frame)[0]

    def masks(self, frame: int) -> tuple[Image | None, dict[str | int, Image]]:
        """Everyone's mask, and each actor's own where the files tell them apart.

        Those are keyed by a subfolder's name, or by the number in a picture of labels.
        """
        read = {
            name: read_picture(paths[frame], grey=True)
            for name, paths in self._masks.items()
            if frame in paths
        }
        own: dict[str | int, Image] = {}
        for name, mask in read.items():
            if mask is None:
                continue
            if 0 < (highest := int(mask[::2].max())) <= _MOST_LABELS:
                if not name and highest > 1:
                    own |= {
                        n: self._sized(cv2.compare(mask, n, cv2.CMP_EQ))
                        for n in range(1, highest + 1)
                    }
                mask = cv2.compare(mask, 0, cv2.CMP_GT)
            own[name] = self._sized(mask)
        everyone = own.pop("", None)
        return reduce(cv2.max, own.values()) if everyone is None and own else everyone, own

    def mask_path(self, frame: int) -> Path | None:
        return next((paths[frame] for paths in self._masks.values() if frame in paths), None)

    def plate(self) -> Image | None:
        """(H, W, 3) BGR: the empty set."""
        return self._plate

    def close(self) -> None:
        """Frees the decoder and its pictures; reading again reopens it."""
        if self._capture is not None:
            self._capture.release()
        self._capture, self._kept = None, {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def _masks(self) -> dict[str, dict[int, Path]]:
        if self.view.masks is None:
            return {}
        if not self.view.masks.is_dir():
            raise RigtraceError(f"{self.view.masks}: the mask folder is missing.")
        return mask_sequences(self.view.masks)

    @cached_property
    def _plate(self) -> Image | None:
        if self.view.background is None:
            return None
        plate = read_picture(self.view.background)
        if plate is None:
            raise RigtraceError(f"{self.view.background}: the plate is missing or unreadable.")
        return self._fitted(plate)

    def _block(self, frame: int, stride: int) -> range:
        """The frames to decode, rising to `frame`. A positive stride means a backward run."""
        if not 0 < stride <= _LONGEST_SKIP:
            return range(frame, frame + 1)
        width, height = self.view.camera.size
        count = max(_BACKWARD_BYTES // (3 * width * height), 4)
        return range(frame, 0, -stride)[:count][::-1]

    def _decode(self, frame: int) -> Image | None:
        if self._next is None or not 0 <= frame - self._next <= _LONGEST_SKIP:
            self._capture.set(cv2.CAP_PROP_POS_FRAMES, frame - 1)
            self._next = round(self._capture.get(cv2.CAP_PROP_POS_FRAMES)) + 1
        gap = frame - self._next
        reached = gap >= 0 and all(self._capture.grab() for _ in range(gap))
        picture = self._capture.read()[1] if reached else None
        self._next = None if picture is None else frame + 1
        if picture is None and frame > self._capture.get(cv2.CAP_PROP_FRAME_COUNT) > 0:
            self._end = min(self._end, frame)
        return self._fitted(picture)

    def _fitted(self, picture: Image | None) -> Image | None:
        return None if picture is None else self._sized(picture)

    def _sized(self, picture: Image) -> Image:
        size = self.view.camera.size
        if picture.shape[1::-1] == size:
            return picture
        shrinks = picture.shape[1] > size[0]
        blend = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
        return cv2.resize(picture, size, interpolation=blend)
