"""Saves and restores the tracker's state, so that a resumed run equals an uninterrupted one."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from ..arrays import Floats
from ..evidence.frames.frame_reader import FrameReader
from ..evidence.roi.view_crop import ViewCrop
from ..geometry.roi_camera import RoiCamera
from ..job.records import FrameResult
from ..terms.support.actor_state import PRESENCE_KEY
from .actor_tracker import ActorTracker


class Presence(IntEnum):
    """How an actor fared in one frame."""

    TRACKED = 0
    LOST = 1
    ABSENT = 2


def presence(result: FrameResult, index: int) -> Presence:
    """Of the job's actor with this index."""
    lost_frames, absent = result.state[f"actor/{index}/{PRESENCE_KEY}"]
    return Presence.ABSENT if absent else Presence.LOST if lost_frames else Presence.TRACKED


def was_restarted(result: FrameResult, index: int) -> bool:
    """Whether that actor's pose was found in this frame, and not predicted from another."""
    return bool(result.state[f"history/{index}"][0] == 1)


def save_state(
    actor_trackers: Sequence[ActorTracker], view_crops: Sequence[ViewCrop]
) -> dict[str, Floats]:
    """The arrays for `FrameResult.state`. Journals store the keys, which must not change."""
    state = {
        f"actor/{index}/{name}": values
        for index, actor_tracker in enumerate(actor_trackers)
        for name, values in actor_tracker.state.to_arrays().items()
    }
    for index, actor_tracker in enumerate(actor_trackers):
        state[f"history/{index}"] = np.array([len(actor_tracker.poses)])
    for view_crop in view_crops:
        state[f"window/{view_crop.name}"] = view_crop.roi.to_array()
    return state


def restore(
    done: Sequence[FrameResult], actor_trackers: Sequence[ActorTracker], reader: FrameReader
) -> dict[str, ViewCrop]:
    """Restore the trackers to their state after the last of `done`; return its crops by view."""
    last = done[-1]
    for index, actor_tracker in enumerate(actor_trackers):
        name, prefix = actor_tracker.actor.name, f"actor/{index}/"
        history_length = int(last.state[f"history/{index}"][0])
        actor_tracker.poses = [result.actors[name].pose for result in done[-history_length:]]
        own = (key for key in last.state if key.startswith(prefix))
        actor_tracker.state.load({key.removeprefix(prefix): last.state[key] for key in own})
        if (offsets := last.actors[name].offsets) is not None:
            actor_tracker.state.surface.offsets = np.array(offsets)
    view_crops = {}
    for view_frame in reader.read(last.frame):
        if (saved := last.state.get(f"window/{view_frame.camera.name}")) is not None:
            roi = RoiCamera.from_array(view_frame.camera, saved)
            view_crops[view_frame.camera.name] = ViewCrop(view_frame, roi)
    return view_crops
