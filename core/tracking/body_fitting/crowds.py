"""People who start in close contact: found in a later frame, and tracked backwards from it.

The pose network merges people who embrace. The tracker, once it has their identities, does not.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...body import landmarks
from ...evidence.frames.footage import Footage
from ...evidence.frames.frame_reader import FrameReader
from ...evidence.people.association import evenly_spaced_frames, read_view_images
from ...evidence.people.multi_view import find_people
from ...evidence.people.person import Person
from ...job.job import Actor, Job
from ...job.records import FittedBody
from ..tracker import Tracker

_MIN_SEPARATION = 0.35  # between two people's centres, in units of `landmarks.reach`
_SEARCH_FRAMES = 7  # evenly spaced, counting the first
_SEARCH_SECONDS = 10.0  # from the start of the job, that those frames span


def are_separated(people: Sequence[Person], wanted: int, views: int) -> bool:
    """Whether all are found, each by most cameras, and none so near as to be a duplicate."""
    apart = all(
        np.linalg.norm(a.centre - b.centre) > _MIN_SEPARATION * landmarks.reach(a.points)
        for a, b in itertools.combinations(people, 2)
    )
    return (
        len(people) >= wanted and apart and all(2 * len(p.detections_2d) >= views for p in people)
    )


def first_separated_frame(footage: Sequence[Footage], job: Job, wanted: int) -> int | None:
    """One of the job's frames after the first in which `wanted` people are separated, or None."""
    for frame in evenly_spaced_frames(
        job.frames[: round(_SEARCH_SECONDS * job.fps)], _SEARCH_FRAMES
    )[1:]:
        view_images = read_view_images(footage, frame)
        if are_separated(
            find_people(view_images, wanted, hardest=0)[:wanted], wanted, len(view_images)
        ):
            return frame
    return None


def track_backwards(job: Job, bodies: Sequence[FittedBody], frame: int) -> list[FittedBody]:
    """The bodies, which are posed in `frame`, as they are in the job's first one."""
    actors = tuple(Actor(str(index), each.body, each.pose) for index, each in enumerate(bodies))
    frames = job.frames[job.frames.index(frame) :: -1]
    tracker = Tracker(
        replace(job, task="track", actors=actors, frames=frames, labels=None, clean_plates=None)
    )
    with FrameReader(job.views, frames) as reader:
        for _ in tracker.track_all(frames, reader):
            pass
    return [
        replace(body, pose=actor_tracker.poses[-1])
        for body, actor_tracker in zip(bodies, tracker.actor_trackers)
    ]
