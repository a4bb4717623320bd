"""When each picture of some footage was taken, and which one a scene's frame shows."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats

FPS_WITHOUT_VIDEO = 30.0
_USUAL_RATES = (12, 15, 20, 24, 25, 30, 40, 48, 50, 60, 90, 100, 120, 240)
_JITTER = 0.25  # of an interval: a picture that is nearer than this to its slot is on time
_TIE = 0.02  # of an interval: of two pictures equally near, the earlier is taken


@dataclass(frozen=True, eq=False)
class Timeline:
    times: Floats  # (N,) seconds after the first picture, rising
    fps: float  # the usual rate
    variable: bool = False
    timed: bool = True  # numbered pictures are not: they run at the scene's rate

    @classmethod
    def of_pictures(cls, count: int) -> Self:
        return cls(np.arange(count) / FPS_WITHOUT_VIDEO, FPS_WITHOUT_VIDEO, timed=False)

    @classmethod
    def of_packets(cls, stamps: Floats, declared_fps: float) -> Self:
        """`stamps` (N,) are seconds, in any order. The container's rate is only an average."""
        # A trimmed clip keeps packets from before its start, which are never shown. The packet
        # shown first may carry the earlier time at which it is decoded.
        times = np.concatenate([[0.0], np.sort(stamps[stamps > 1e-6])])
        steps = np.diff(times)
        unclocked = 2 * len(times) <= len(stamps) and stamps.min() >= 0
        if unclocked or not steps.all():
            return cls(np.arange(len(stamps)) / declared_fps, declared_fps)
        slots = np.arange(len(times)) / declared_fps
        if np.abs(times - slots).max() * declared_fps < _JITTER:
            return cls(slots, declared_fps)
        usual = np.quantile(steps, 0.5, method="lower")
        fps = float(1 / steps[np.abs(steps - usual) < _JITTER * usual].mean())
        nearest = min(_USUAL_RATES, key=lambda rate: abs(rate - fps))
        return cls(times, float(nearest) if abs(nearest / fps - 1) < 0.01 else fps, variable=True)

    def index(self, frame: int, fps: float, offset: float = 0.0) -> int | None:
        """The picture that a frame shows; None outside the footage. See `View` for the rest."""
        if fps and self.timed:
            return self.nearest(offset + (frame - 1) / fps)
        index = frame - 1 + round(offset * (fps or self.fps))
        return index if 0 <= index < len(self.times) else None

    def nearest(self, seconds: float) -> int | None:
        seconds -= _TIE / self.fps
        if not (len(self.times) and -0.5 <= seconds * self.fps <= self.times[-1] * self.fps + 0.5):
            return None
        after = min(int(np.searchsorted(self.times, seconds)), len(self.times) - 1)
        return after - bool(after and seconds < self.times[after - 1 : after + 1].mean())

    def frame_count(self, fps: float, offset: float = 0.0) -> int:
        """The last frame that shows a picture."""
        if not (fps and self.timed):
            return max(len(self.times) - round(offset * (fps or self.fps)), 0)
        return max(math.floor((self.times[-1] + (0.5 + _TIE) / self.fps - offset) * fps) + 1, 0)
