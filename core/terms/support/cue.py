"""A cue turns one kind of evidence into terms, for one actor in one frame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...arrays import Floats
from ...body.body_model import BodyModel
from ...body.kinematics import PosedSkeleton
from ...job.observations import FlowObservation, RayObservation
from ...job.records import LOST
from .constraints import Term
from .frame_context import FrameContext


@dataclass(frozen=True, eq=False)
class FitScore:
    """How well a pose fits the evidence, by limb and overall."""

    doubt: Floats  # (J,) the error of each limb, relative to its misalignment threshold
    support: Floats  # (J,) samples of each limb that lie on a contour
    fit: float  # metres: the mean distance between the contours
    cost: float  # the mean capped squared error, for choosing between poses
    outlier_ratio: float  # the fraction of the outline that is misaligned; 1 if none is visible

    @classmethod
    def unseen(cls, body_model: BodyModel) -> "FitScore":
        """The score of an actor whom no view shows: every solved bone is lost."""
        solved = body_model.articulation.mask(body_model.articulation.bones)
        return cls(LOST * solved, np.zeros(len(solved)), 0.0, np.inf, 1.0)


class Cue:
    """A source of terms. A pose is solved in rounds, and each asks every cue for its terms."""

    needs_network = False  # it reads `FrameContext.network`

    def __init__(self, context: FrameContext) -> None:
        self.context = context

    def terms(self, posed: PosedSkeleton, rough: bool) -> list[Term]:
        """The terms for poses near `posed`. If `rough`, `posed` is only a prediction."""
        raise NotImplementedError

    def surface_terms(self, posed: PosedSkeleton) -> list[Term]:
        """The terms on the proxy's vertices, for surface capture."""
        return []

    def score_fit(self, posed: PosedSkeleton) -> FitScore | None:
        """How well the pose fits this cue. Called only when there are no contours."""
        return None

    def stored_rays(self) -> dict[str, RayObservation]:
        """By view, the detections to keep for the whole-take solve."""
        return {}

    def stored_flow(self) -> FlowObservation | None:
        """The surface's measured motion, to keep for the whole-take solve."""
        return None

    def learn(self, posed: PosedSkeleton, doubt: Floats) -> None:
        """Updates the cue's part of `ActorState` from the final pose and its `doubt` (J,)."""


CueFactory: TypeAlias = Callable[[FrameContext], Cue]
