"""A cue turns one kind of evidence into terms, for one actor in one frame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...arrays import Floats
from ...body.body_model import BodyModel
from ...body.kinematics import PosedSkeleton
from ...job.records import LOST
from .constraints import Term
from .frame_context import FrameContext


@dataclass(frozen=True, eq=False)
class FitScore:
    doubt: Floats  # (J,)
    support: Floats  # (J,) samples of each limb that lie on a contour
    fit: float  # metres: the mean distance between the contours
    cost: float  # the mean capped squared error, for choosing between poses
    outlier_ratio: float  # the share of the body's outline that is misaligned; 1 if none is seen

    @classmethod
    def unseen(cls, body_model: BodyModel) -> "FitScore":
        solved = body_model.articulation.mask(body_model.articulation.bones)
        return cls(LOST * solved, np.zeros(len(solved)), 0.0, np.inf, 1.0)


class Cue:
    """A pose is solved in rounds, and each round asks every cue for its terms again."""

    needs_network = False  # it reads `FrameContext.network`

    def __init__(self, context: FrameContext) -> None:
        self.context = context

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        """With the body near `posed`; if `rough`, that is only a prediction."""
        raise NotImplementedError

    def surface_terms(self, posed: PosedSkeleton) -> list[Term]:
        """Terms on the proxy's own vertices that may pull its surface."""
        return []

    def score_fit(self, posed: PosedSkeleton) -> FitScore | None:
        """How well the pose fits this cue. Asked only where there are no contours to judge by."""
        return None

    def learn(self, posed: PosedSkeleton, doubt: Floats) -> None:
        """Update its own part of the state from the final pose; `doubt` (J,) is by bone."""


CueFactory: TypeAlias = Callable[[FrameContext], Cue]
