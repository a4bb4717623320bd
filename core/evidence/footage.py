"""One view's pictures, masks and plate, by frame."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import cv2

from ..arrays import Image
from ..errors import RigtraceError
from ..formats.job import View
from ..formats.media import numbered_pictures, open_video, read_picture

# A seek decodes from an earlier key frame, so a shorter gap is cheaper to decode through.
_LONGEST_SKIP = 48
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
        path = self.mask_path(frame)
        mask = read_picture(path, grey=True) if path else None
        if mask is not None and mask.max() == 1:  # saved as labels rather than as a picture
            mask *= 255
        return self._fitted(mask)

    def mask_path(self, frame: int) -> Path | None:
        return self._masks.get(frame)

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
    def _masks(self) -> dict[int, Path]:
        if self.view.masks is None:
            return {}
        if not self.view.masks.is_dir():
            raise RigtraceError(f"{self.view.masks}: the mask folder is missing.")
        return numbered_pictures(self.view.masks)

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
        size = self.view.camera.size
        if picture is None or picture.shape[1::-1] == size:
            return picture
        shrinks = picture.shape[1] > size[0]
        blend = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
        return cv2.resize(picture, size, interpolation=blend)
