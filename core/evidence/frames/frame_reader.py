"""All views' footage, decoded a frame ahead of the tracker."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, Self, TypeVar

from ...arrays import Image
from ...geometry.camera import Camera
from ...job.job import View
from ...thread_pool import Future, gather, submit
from .footage import Footage

Outcome = TypeVar("Outcome")


@dataclass(eq=False)
class _Slot:
    """The work on one view of one frame that may be done before the frame is read."""

    decoding: "Future[ViewFrame | None] | None" = None
    begun: dict[Hashable, Future[Any]] = field(default_factory=dict)
    following: "_Slot | None" = None

    def clear(self) -> None:
        """Its results refer back to it, and would keep their pictures until a collection."""
        for future in filter(None, (*self.begun.values(), self.decoding)):
            future.cancel()
        self.decoding, self.begun, self.following = None, {}, None


@dataclass(frozen=True, eq=False)
class ViewFrame:
    """What one view holds of one frame, at the footage's own size."""

    view: View
    camera: Camera  # as it stood in this frame
    picture: Image | None
    mask: Image | None
    plate: Image | None
    actor_masks: dict[str | int, Image]  # see `Footage.masks`
    _slot: _Slot = field(default_factory=_Slot)

    def begin_on_next(self, key: Hashable, work: Callable[["ViewFrame"], Any]) -> None:
        """Let a spare core do this to the view's next exposure. `key` must say all that it does."""
        slot = self._slot.following
        if slot and (decoding := slot.decoding) and key not in slot.begun:
            future = Future(lambda: (view_frame := decoding.result()) and work(view_frame))
            slot.begun[key] = submit(future)

    def begin(self, key: Hashable, work: Callable[["ViewFrame"], Outcome]) -> Future[Outcome]:
        """`work` of this exposure, which `begin_on_next` may have begun already."""
        return self._slot.begun.pop(key, None) or submit(Future(partial(work, self)))


class FrameReader:
    def __init__(self, views: Sequence[View], frames: Sequence[int]) -> None:
        self._footage = [Footage(view) for view in views]
        self._following = dict(pairwise(frames))
        self._present: list[_Slot] = []  # by view
        self._begin(next(iter(frames), None))

    def read(self, frame: int) -> list[ViewFrame]:
        _clear(self._present)
        if frame != self._next_frame:
            _clear(self._next)
            self._begin(frame)
        self._present = self._next
        view_frames = gather([slot.decoding for slot in self._present if slot.decoding])
        self._begin(self._following.get(frame))
        for slot, following in zip(self._present, self._next, strict=False):
            slot.following = following
        return [view_frame for view_frame in view_frames if view_frame]

    def _begin(self, frame: int | None) -> None:
        self._next_frame, self._next = frame, list[_Slot]()
        if frame is None:
            return
        for footage in self._footage:
            self._next.append(slot := _Slot())
            slot.decoding = submit(Future(partial(_decode, footage, frame, slot)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        _clear([*self._present, *self._next])
        for footage in self._footage:
            footage.close()


def _clear(slots: Sequence[_Slot]) -> None:
    for slot in reversed(slots):
        slot.clear()


def _decode(footage: Footage, frame: int, slot: _Slot) -> ViewFrame | None:
    if not (camera := footage.view.camera_at(frame)):
        return None
    mask, own = footage.masks(frame)
    return ViewFrame(footage.view, camera, footage.picture(frame), mask, footage.plate(), own, slot)
