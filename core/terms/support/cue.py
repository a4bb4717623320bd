"""A cue turns one kind of evidence into terms, for one actor in one frame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...arrays import Floats
from ...body.body_model import BodyModel, PosedBody
from ...body.kinematics import PosedSkeleton, Skin
from ...evidence.roi.view_crop import ViewCrop
from ...job.job import Actor, Job
from ...job.records import LOST
from .constraints import Term

Memory: TypeAlias = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class PreviousFrame:
    """The actor as tracked in the frame before."""

    view_crops: dict[str, ViewCrop]  # by view
    posed: PosedSkeleton
    skin: Skin  # with the captured surface
    others: list[PosedBody]


@dataclass(frozen=True, eq=False)
class FrameContext:
    job: Job
    frame: int
    actor: Actor
    body_model: BodyModel
    view_crops: list[ViewCrop]
    predicted: PosedSkeleton
    skin: Skin  # the proxy, with the shape carried over from earlier frames
    spreads: Floats  # (P,) metres by which each vertex strays from that: large on loose cloth
    past: PreviousFrame | None
    present_actors: dict[
        str, PosedBody
    ]  # everyone on the set, by name; kept up to date as they are solved
    random: np.random.Generator  # seeded by the job and the frame
    memory: Memory  # the actor's; journalled, so all that a cue learns belongs here, as float32

    @property
    def has_exact_silhouettes(self) -> bool:
        """Whether masks or plates show the actor, rather than a guess at its silhouette."""
        return any(view_crop.foreground or view_crop.given for view_crop in self.view_crops)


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
        """Update the memory from the frame's final pose; `doubt` (J,) is by bone."""


CueFactory: TypeAlias = Callable[[FrameContext], Cue]
