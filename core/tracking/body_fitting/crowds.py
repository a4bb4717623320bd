"""People who start in each other's arms: found where they stand apart, and tracked back from there.

The pose network merges those who embrace. The tracker, once it knows who is who, does not.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...body import landmarks
from ...evidence.frames.footage import Footage
from ...evidence.frames.frame_reader import FrameReader
from ...evidence.people.association import read_view_images, spread_frames
from ...evidence.people.multi_view import find_people
from ...evidence.people.person import Person
from ...job.job import Actor, Job
from ...job.records import FittedBody
from ..tracker import Tracker

_APART = 0.35  # reaches between two people's middles
_FRAMES_TRIED = 7
_SECONDS_TRIED = 10.0


def is_clear(people: Sequence[Person], wanted: int, views: int) -> bool:
    """Whether all are found, each by most cameras, and none so near another as to be a ghost."""
    apart = all(
        np.linalg.norm(a.centre - b.centre) > _APART * landmarks.reach(a.points)
        for a, b in itertools.combinations(people, 2)
    )
    return (
        len(people) >= wanted and apart and all(2 * len(p.detections_2d) >= views for p in people)
    )


def first_clear_frame(footage: Sequence[Footage], job: Job, wanted: int) -> int | None:
    """One of the job's frames after the first, in which `wanted` people stand clear."""
    for frame in spread_frames(job.frames[: round(_SECONDS_TRIED * job.fps)], _FRAMES_TRIED)[1:]:
        view_images = read_view_images(footage, frame)
        if is_clear(find_people(view_images, wanted, hardest=0)[:wanted], wanted, len(view_images)):
            return frame
    return None


def tracked_back(job: Job, bodies: Sequence[FittedBody], frame: int) -> list[FittedBody]:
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
