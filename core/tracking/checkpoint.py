"""Saves and restores the tracker's state, so that a resumed run equals an uninterrupted one."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..evidence.frames.frame_reader import FrameReader
from ..evidence.roi.view_crop import ViewCrop
from ..geometry.roi_camera import RoiCamera
from ..job.records import FrameResult
from .actor_tracker import ActorTracker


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
        roi = view_crop.roi
        state[f"window/{view_crop.name}"] = np.array(
            [*roi.matrix.ravel(), *roi.size, roi.focal, roi.pixel]
        )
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
            width, height, focal, pixel = saved[12:].tolist()
            roi = RoiCamera(
                view_frame.camera,
                np.array(saved[:12]).reshape(3, 4),
                (int(width), int(height)),
                focal,
                pixel,
            )
            view_crops[view_frame.camera.name] = ViewCrop(view_frame, roi)
    return view_crops
