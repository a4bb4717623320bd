"""What a term of the whole-take solve is, and the window of observations that it is built from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from ..job.observations import ActorObservations
from .normal_equations import NormalEquations
from .posed_window import PosedWindow

_REFERENCE_FPS = 30.0


@dataclass(frozen=True, eq=False)
class WindowData:
    """One actor's inputs over F evenly spaced, rising frames."""

    frames: list[int]
    fps: float  # of these frames
    observations: list[ActorObservations]
    doubt: Floats  # (F, J) the tracker's
    held: Bools  # (F, J) bones that keep their pose
    absent: Sequence[int] = ()  # rows in which no camera shows the actor, who may be anywhere

    @property
    def frame_weight(self) -> float:
        """Of a frame's terms. Errors last for a while, so faster footage adds little more."""
        return min(1.0, _REFERENCE_FPS / self.fps)


class TrajectoryTerm:
    """A summand of the energy, for one actor in one window."""

    def __init__(self, data: WindowData, tracked: PosedWindow) -> None:
        """`tracked` holds the poses that the frame-by-frame tracker found."""
        self.data = data
        # (F, J) from 0 to 1: how far each bone's dense matches may be believed. See `agreement`.
        self.trust = np.ones(data.held.shape)

    def associate(self, window: PosedWindow, robust_scale: float) -> None:
        """Renew the discrete choices, such as correspondences. Called once a round."""

    def add(self, window: PosedWindow, equations: NormalEquations, robust_scale: float) -> None:
        """Add the IRLS approximation about `window`, which may be `robust_scale` metres off."""
        raise NotImplementedError


def geman_mcclure_weights(residuals: Floats, scales: Floats | float) -> Floats:
    """IRLS weights of ρ(r) = r² / (1 + r²/c²), under which a far outlier pulls not at all."""
    return 1 / (1 + np.square(residuals / scales)) ** 2
