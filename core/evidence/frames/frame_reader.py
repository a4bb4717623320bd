"""Decodes all views' footage in the thread pool, one frame ahead of the tracker."""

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

Result = TypeVar("Result")


@dataclass(eq=False)
class _Prefetch:
    """Decoding and other work on one view frame, which may start before the frame is read."""

    decoding: "Future[ViewFrame | None] | None" = None
    futures: dict[Hashable, Future[Any]] = field(default_factory=dict)
    successor: "_Prefetch | None" = None

    def clear(self) -> None:
        """Cancel the work, and break the reference cycles that would keep its pictures alive."""
        for future in filter(None, (*self.futures.values(), self.decoding)):
            future.cancel()
        self.decoding, self.futures, self.successor = None, {}, None


@dataclass(frozen=True, eq=False)
class ViewFrame:
    """One view's picture, masks and plate in one frame, at the footage's full size."""

    view: View
    camera: Camera  # with its pose in this frame
    picture: Image | None
    mask: Image | None
    plate: Image | None
    actor_masks: dict[str | int, Image]  # see `Footage.masks`
    _prefetch: _Prefetch = field(default_factory=_Prefetch)

    def begin_on_next(self, key: Hashable, work: Callable[["ViewFrame"], Any]) -> None:
        """Start `work` on this view's next frame. `key` must identify it and all its inputs."""
        prefetch = self._prefetch.successor
        if prefetch and (decoding := prefetch.decoding) and key not in prefetch.futures:
            future = Future(lambda: (view_frame := decoding.result()) and work(view_frame))
            prefetch.futures[key] = submit(future)

    def begin(self, key: Hashable, work: Callable[["ViewFrame"], Result]) -> Future[Result]:
        """Start `work` on this view frame, or return the future that `begin_on_next` started."""
        return self._prefetch.futures.pop(key, None) or submit(Future(partial(work, self)))


class FrameReader:
    """Reads all views, prefetching in the order of `frames`. Use as a context manager."""

    def __init__(self, views: Sequence[View], frames: Sequence[int]) -> None:
        self._footage = [Footage(view) for view in views]
        for footage in self._footage:
            footage.expect(frames)
        self._frame_after = dict(pairwise(frames))
        self._current: list[_Prefetch] = []  # by view
        self._start_decoding(next(iter(frames), None))

    def read(self, frame: int) -> list[ViewFrame]:
        """The view frames of those views whose camera has a pose in `frame`."""
        _clear(self._current)
        if frame != self._next_frame:
            _clear(self._next)
            self._start_decoding(frame)
        self._current = self._next
        view_frames = gather([prefetch.decoding for prefetch in self._current if prefetch.decoding])
        self._start_decoding(self._frame_after.get(frame))
        for prefetch, successor in zip(self._current, self._next, strict=False):
            prefetch.successor = successor
        return [view_frame for view_frame in view_frames if view_frame]

    def _start_decoding(self, frame: int | None) -> None:
        self._next_frame, self._next = frame, list[_Prefetch]()
        if frame is None:
            return
        for footage in self._footage:
            self._next.append(prefetch := _Prefetch())
            prefetch.decoding = submit(Future(partial(_decode, footage, frame, prefetch)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        _clear([*self._current, *self._next])
        for footage in self._footage:
            footage.close()


def _clear(prefetches: Sequence[_Prefetch]) -> None:
    for prefetch in reversed(prefetches):
        prefetch.clear()


def _decode(footage: Footage, frame: int, prefetch: _Prefetch) -> ViewFrame | None:
    if not (camera := footage.view.camera_at(frame)):
        return None
    mask, actor_masks = footage.masks(frame)
    return ViewFrame(
        footage.view, camera, footage.picture(frame), mask, footage.plate(), actor_masks, prefetch
    )
