"""All views' footage, decoded a frame ahead of the tracker."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from ..arrays import Image
from ..formats.job import View
from ..model.camera import Camera
from .footage import Footage


@dataclass(frozen=True, eq=False)
class Exposure:
    """What one view holds of one frame, at the footage's own size."""

    view: View
    camera: Camera  # as it stood in this frame
    picture: Image | None
    mask: Image | None
    plate: Image | None
    actor_masks: dict[str | int, Image]  # see `Footage.masks`


class Reader:
    def __init__(self, views: Sequence[View], frames: Sequence[int]) -> None:
        self._footage = [Footage(view) for view in views]
        self._following = dict(pairwise(frames))
        self._thread = ThreadPoolExecutor(1)
        self._ahead: dict[int, Future[list[Exposure]]] = {}

    def read(self, frame: int) -> list[Exposure]:
        wanted = self._ahead.pop(frame, None) or self._thread.submit(self._decode, frame)
        if (following := self._following.get(frame)) is not None and following not in self._ahead:
            self._ahead[following] = self._thread.submit(self._decode, following)
        return wanted.result()

    def _decode(self, frame: int) -> list[Exposure]:
        exposures = []
        for footage in self._footage:
            view = footage.view
            if camera := view.camera_at(frame):
                mask, own = footage.masks(frame)
                exposures.append(
                    Exposure(view, camera, footage.picture(frame), mask, footage.plate(), own)
                )
        return exposures

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(cancel_futures=True)
        for footage in self._footage:
            footage.close()
