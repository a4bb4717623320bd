"""All views' footage, decoded a frame ahead of the tracker."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, Self, TypeAlias, TypeVar

from ..arrays import Image
from ..cores import Errand, at_leisure, gather
from ..formats.job import View
from ..model.camera import Camera
from .footage import Footage

Outcome = TypeVar("Outcome")
_HeadStarts: TypeAlias = dict[Hashable, Errand[Any]]


@dataclass(frozen=True, eq=False)
class Exposure:
    """What one view holds of one frame, at the footage's own size."""

    view: View
    camera: Camera  # as it stood in this frame
    picture: Image | None
    mask: Image | None
    plate: Image | None
    actor_masks: dict[str | int, Image]  # see `Footage.masks`
    head_starts: _HeadStarts = field(default_factory=dict)
    following: "_Reading | None" = None  # this view's next frame

    def decode_next(self) -> None:
        """Let a spare core decode the view's next frame."""
        if self.following:
            at_leisure(self.following.decoding)

    def begin_on_next(self, key: Hashable, work: Callable[["Exposure"], Any]) -> None:
        """Let a spare core do this to the view's next exposure. `key` must say all that it does."""
        if (reading := self.following) and key not in reading.head_starts:
            decoding = reading.decoding
            reading.head_starts[key] = at_leisure(
                Errand(lambda: (exposure := decoding.result()) and work(exposure))
            )

    def begin(self, key: Hashable, work: Callable[["Exposure"], Outcome]) -> Errand[Outcome]:
        """`work` of this exposure, which `begin_on_next` may have begun already."""
        return self.head_starts.get(key) or at_leisure(Errand(partial(work, self)))


@dataclass(frozen=True, eq=False)
class _Reading:
    decoding: Errand[Exposure | None]
    head_starts: _HeadStarts = field(default_factory=dict)

    def cancel(self) -> None:
        for errand in (*self.head_starts.values(), self.decoding):
            errand.cancel()


class Reader:
    def __init__(self, views: Sequence[View], frames: Sequence[int]) -> None:
        self._footage = [Footage(view) for view in views]
        self._following = dict(pairwise(frames))
        self._ahead: int | None = None
        self._readings: list[_Reading] = []  # of the frame ahead, by view
        self._begin(next(iter(frames), None))
        for reading in self._readings:
            at_leisure(reading.decoding)

    def read(self, frame: int) -> list[Exposure]:
        if frame != self._ahead:
            self._cancel()
            self._begin(frame)
        readings = self._readings
        exposures = gather([at_leisure(reading.decoding) for reading in readings])
        self._begin(self._following.get(frame))
        following = self._readings or [None] * len(readings)
        return [
            replace(exposure, head_starts=reading.head_starts, following=later)
            for exposure, reading, later in zip(exposures, readings, following, strict=True)
            if exposure
        ]

    def _begin(self, frame: int | None) -> None:
        self._ahead, self._readings = frame, []
        if frame is not None:
            decodings = (Errand(partial(_decode, each, frame)) for each in self._footage)
            self._readings = list(map(_Reading, decodings))

    def _cancel(self) -> None:
        for reading in self._readings[::-1]:
            reading.cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cancel()
        for footage in self._footage:
            footage.close()


def _decode(footage: Footage, frame: int) -> Exposure | None:
    if not (camera := footage.view.camera_at(frame)):
        return None
    mask, own = footage.masks(frame)
    return Exposure(footage.view, camera, footage.picture(frame), mask, footage.plate(), own)
