"""Adds the hands to the frame-by-frame results, in a run that does not solve the whole take."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...body.body_model import BodyModel
from ...hands.hand_tracking import HandTracker, may_track_hands
from ...job.frame_store import FrameStore
from ...job.job import Job
from ...job.records import Record
from ...postprocess.motion_smoothing import tracked_motion
from ...trajectory.sensors import Sensors


def hand_results(
    job: Job, body_models: Sequence[BodyModel], tracked: FrameStore
) -> Iterator[Record]:
    """Every frame's result again, if any hand is tracked. They replace those in `tracked`."""
    if job.settings.hands != "on" and not any(may_track_hands(job, each) for each in job.actors):
        return
    began = time.perf_counter()
    motions = [tracked_motion(actor.name, tracked) for actor in job.actors]
    sensors = Sensors(job.views, max(model.unit for model in body_models), None)
    hands = HandTracker(job, body_models, motions, sensors)
    yield from hands.track()
    seconds = {"hands": (time.perf_counter() - began) / len(tracked)}
    for row, frame in enumerate(sorted(tracked) if hands.fingers else ()):
        result = tracked[frame]
        actors = {}
        for motion in motions:
            own = hands.without_hand_offsets(motion.actor, result.actors[motion.actor])
            actors[motion.actor] = replace(own, pose=motion.pose(row), doubt=motion.doubt[row])
        result = replace(result, actors=actors, seconds=result.seconds | seconds)
        tracked.add(result)
        yield replace(result, final=True)
