"""Checks the calibration against the people in the footage before tracking starts."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from ...body.humanoid import recognise
from ...evidence.frames.footage import Footage
from ...evidence.people.person import Person
from ...job.job import Job, View
from ...job.records import Record, TurnedCameras
from .rotation_check import MIN_VIEWS, correct_rotations, suspects_rotation_error
from .rough_calibration import can_fit_to_people, fit_to_people, looks_rough

_QUICK_FRAMES = 2  # for the first, lenient test
_FRAMES = 5  # for the correction
_SECONDS = 0.7  # from the start; to reach a later frame is to decode all before it


def checks_rotations(job: Job) -> bool:
    """Whether the job's cameras are checked: only where the pose network runs anyway."""
    detects = job.settings.detector and not all(view.masks for view in job.views)
    videos = sum(view.video is not None for view in job.views)
    return detects and (videos >= MIN_VIEWS or can_fit_to_people(job.views))


def turned_cameras(before: Sequence[View], after: Sequence[View]) -> TurnedCameras:
    """The record of the cameras that were rotated."""
    return TurnedCameras(tuple(new.camera for old, new in zip(before, after) if new is not old))


def with_turned(job: Job, turned: TurnedCameras) -> Job:
    stored = {camera.name: camera for camera in turned.cameras}
    views = (replace(v, camera=stored.get(v.camera.name, v.camera)) for v in job.views)
    return replace(job, views=tuple(views))


def with_corrected_rotations(job: Job) -> tuple[Job, list[Record]]:
    """The job with the rotation of any bumped camera corrected, and the records that say so."""
    if job.turned is not None:
        record = TurnedCameras(job.turned)
        return with_turned(job, record), [record] if job.turned else []
    humans = sum(recognise(actor.body.skeleton) is not None for actor in job.actors)
    if not (humans and checks_rotations(job)):
        return job, []
    from ...evidence.people.association import (  # slow to import
        associate_people,
        evenly_spaced_frames,
    )

    with ExitStack() as stack:
        footage = [stack.enter_context(Footage(view)) for view in job.views if view.video]
        people: list[Person] = []
        # If nobody is there at the start, the second half of the take is tried.
        for frames in (job.frames[: round(_SECONDS * job.fps)], job.frames[len(job.frames) // 2 :]):
            for person_tracks in associate_people(
                footage, evenly_spaced_frames(frames, _FRAMES), job.fps, humans
            ):
                if not person_tracks:
                    break
                found = [track.frames for track in person_tracks[:humans]]
                people = [person for each in found for person in each.values()]
                quick = len(set().union(*found)) == _QUICK_FRAMES
                if quick and not (
                    looks_rough(job.views, people) or suspects_rotation_error(job.views, people)
                ):
                    return job, []
            if people:
                break
    if len(people) < _QUICK_FRAMES:
        return job, []
    if rough := fit_to_people(job.views, people):
        views, notices = rough.views, [rough.notice]
    else:
        views, notices = correct_rotations(job.views, people)
    corrected = turned_cameras(job.views, views)
    return replace(job, views=tuple(views)), [*notices, corrected] if corrected.cameras else []
