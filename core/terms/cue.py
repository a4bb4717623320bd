"""A cue turns one kind of evidence into terms, for one actor in one frame."""

from dataclasses import dataclass
from typing import TypeAlias

from ..arrays import Floats
from ..evidence.shot import Shot
from ..formats.job import Actor
from ..model.figure import Figure
from ..model.kinematics import Posed, Skin
from .constraints import Term

Memory: TypeAlias = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Past:
    """The actor as tracked in the frame before."""

    shots: dict[str, Shot]  # by view
    posed: Posed
    skin: Skin  # with the captured surface


@dataclass(frozen=True, eq=False)
class Moment:
    frame: int
    actor: Actor
    figure: Figure
    shots: list[Shot]
    predicted: Posed
    skin: Skin  # the proxy, with the shape carried over from earlier frames
    spreads: Floats  # (P,) metres by which each vertex strays from that: large on loose cloth
    past: Past | None
    memory: Memory  # the actor's; journalled, so all that a cue learns belongs here, as float32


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

    def learn(self, posed: Posed, doubt: Floats) -> None:
        """Update the memory from the frame's final pose; `doubt` (J,) is by bone."""
