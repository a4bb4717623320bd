"""Checks the calibration against the people in the footage before tracking starts."""

from contextlib import ExitStack
from dataclasses import replace

from ...evidence.alignment import FEWEST_VIEWS, looks_knocked, realign
from ...evidence.cast import follow_people, spread_frames
from ...evidence.footage import Footage
from ...evidence.people import Person
from ...formats.job import Job
from ...formats.records import Record, TurnedCameras
from ...model.humanoid import recognise

_QUICK_FRAMES, _FRAMES = 2, 5
_SECONDS = 0.7  # to reach a later frame is to decode all before it


def realigned(job: Job) -> tuple[Job, list[Record]]:
    """The job with any knocked camera turned back. Only where the pose network runs anyway."""
    humans = sum(recognise(actor.body.skeleton) is not None for actor in job.actors)
    filmed = [view for view in job.views if view.video is not None]
    detects = job.settings.detector and not all(view.masks for view in job.views)
    if not (detects and humans and len(filmed) >= FEWEST_VIEWS):
        return job, []
    with ExitStack() as stack:
        footage = [stack.enter_context(Footage(view)) for view in filmed]
        frames = spread_frames(job.frames[: round(_SECONDS * job.fps)], _FRAMES)
        people: list[Person] = []
        for count, cast in enumerate(follow_people(footage, frames, job.fps, humans), 1):
            people = [person for member in cast[:humans] for person in member.frames.values()]
            if count == _QUICK_FRAMES and not looks_knocked(job.views, people):
                return job, []
    if len(people) < _QUICK_FRAMES:
        return job, []
    views, notices = realign(job.views, people)
    turned = tuple(new.camera for old, new in zip(job.views, views) if new is not old)
    return replace(job, views=tuple(views)), [*notices, TurnedCameras(turned)] if turned else []
