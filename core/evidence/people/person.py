"""A person in 3D, triangulated from the pose network's landmarks or from imported keypoints."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ...arrays import Floats
from ..network.landmark_network import Detection2D
from .triangulation import Rays

Number = TypeVar("Number", float, Floats)

ACTOR_SHARE = 0.72  # of the best-seen person's score over a take; anyone below is a bystander
MAX_SPEED = 4.0  # metres a second, for matching people from frame to frame
_POSITION_ERROR = 0.5  # metres between two estimates of where one person is
_WELL_SEEN = 0.7  # of the best support in one frame; anyone below is a bystander


@dataclass(frozen=True, eq=False)
class Person:
    """Someone in one frame, on whom two views or more agree unless the take has only one."""

    points: Floats  # (L, 3) in the world
    confidences: Floats  # (L,) from 0 to 1; high only where two views agree
    centre: Floats  # (3,) in the world
    rays: Rays  # of the views that agree, with left and right resolved
    support: float  # the number of those views, each counted by its agreement
    # By camera, in the order of `rays`; empty for imported keypoints.
    detections_2d: dict[str, Detection2D] = field(default_factory=dict)
    # By camera: detections at the person's place that disagree with the rest.
    outliers_2d: dict[str, Detection2D] = field(default_factory=dict)

    @property
    def distance(self) -> float:
        """The mean distance from the cameras that see the person, in metres."""
        return float(np.linalg.norm(self.rays.origins - self.centre, axis=1).mean())


def identity_cost(colour_distance: float, metres: Number, seconds: Number) -> Number:
    """How unlike one person two sightings are, this far apart. Each cue adds 1 at its limit."""
    return colour_distance**2 + (metres / (_POSITION_ERROR + MAX_SPEED * seconds)) ** 2


def nearest_first(people: Sequence[Person], position: Floats) -> list[Person]:
    """Those seen nearly as well as the first of `people`, by distance from a point (3,)."""
    well_seen = [person for person in people if person.support > _WELL_SEEN * people[0].support]
    return sorted(well_seen, key=lambda person: float(np.linalg.norm(person.centre - position)))
