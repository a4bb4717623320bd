"""A cue turns one kind of evidence into terms, for one actor in one frame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...arrays import Floats
from ...body.body_model import Figure, Placed
from ...body.kinematics import Posed, Skin
from ...evidence.roi.view_crop import Shot
from ...job.job import Actor, Job
from ...job.records import LOST
from .constraints import Term

Memory: TypeAlias = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Past:
    """The actor as tracked in the frame before."""

    shots: dict[str, Shot]  # by view
    posed: Posed
    skin: Skin  # with the captured surface
    others: list[Placed]


@dataclass(frozen=True, eq=False)
class Moment:
    job: Job
    frame: int
    actor: Actor
    figure: Figure
    shots: list[Shot]
    predicted: Posed
    skin: Skin  # the proxy, with the shape carried over from earlier frames
    spreads: Floats  # (P,) metres by which each vertex strays from that: large on loose cloth
    past: Past | None
    company: dict[str, Placed]  # everyone on the set, by name; kept up to date as they are solved
    random: np.random.Generator  # seeded by the job and the frame
    memory: Memory  # the actor's; journalled, so all that a cue learns belongs here, as float32

    @property
    def sharply_outlined(self) -> bool:
        """Whether masks or plates show the actor, rather than a guess at its silhouette."""
        return any(shot.foreground or shot.given for shot in self.shots)


@dataclass(frozen=True, eq=False)
class Verdict:
    doubt: Floats  # (J,)
    support: Floats  # (J,) samples of each limb that lie on a contour
    fit: float  # metres: the mean distance between the contours
    cost: float  # the mean capped squared error, for choosing between poses
    unexplained: float  # the share of the body's outline that is misaligned; 1 if none is seen

    @classmethod
    def unseen(cls, figure: Figure) -> "Verdict":
        solved = figure.articulation.mask(figure.articulation.bones)
        return cls(LOST * solved, np.zeros(len(solved)), 0.0, np.inf, 1.0)


class Cue:
    """A pose is solved in rounds, and each round asks every cue for its terms again."""

    def __init__(self, moment: Moment) -> None:
        self.moment = moment

    def terms(self, posed: Posed, rough: bool) -> list[Term]:
        """With the body near `posed`; if `rough`, that is only a prediction."""
        raise NotImplementedError

    def surface_terms(self, posed: Posed) -> list[Term]:
        """Terms on the proxy's own vertices that may pull its surface."""
        return []

    def judge(self, posed: Posed) -> Verdict | None:
        """How well the pose fits this cue. Asked only where there are no contours to judge by."""
        return None

    def learn(self, posed: Posed, doubt: Floats) -> None:
        """Update the memory from the frame's final pose; `doubt` (J,) is by bone."""


CueMaker: TypeAlias = Callable[[Moment], Cue]
