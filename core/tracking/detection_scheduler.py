"""Where and when the pose network looks for an actor.

A crop need only be roughly right. So each frame aims the next one's crops before it is solved
itself, and a spare core runs the network meanwhile.
"""

from functools import partial

import numpy as np

from ..arrays import Floats
from ..body import landmarks
from ..body.kinematics import Skin
from ..evidence.frames.frame_reader import ViewFrame
from ..evidence.network.landmark_network import Detection2D
from ..evidence.people.actor_detections import ActorDetections, consistent
from ..evidence.people.multi_view import ViewImage, detect_at
from ..terms.support.frame_context import FrameContext
from ..thread_pool import gather

_TRUNK = landmarks.SHOULDERS + landmarks.HIPS
# In reaches, by how much an aim may have missed:
_TRUNK_MISS, _EXTENT_MISS = 0.06, 0.08


class DetectionScheduler:
    def __init__(self, context: FrameContext, markers: Skin) -> None:
        self._context, self._expected = context, context.predicted.points(markers)
        before = context.past.posed.points(markers) if context.past else self._expected
        travel = (self._expected - before)[_TRUNK].mean(0)
        self._next_aim = (self._expected + travel).astype(np.float32)

    def detect(self) -> ActorDetections | None:
        """None if no view sees the actor where it is expected."""
        context, aim = self._context, self._context.state.network.next_landmarks
        if aim is None or not _frames_alike(aim, self._expected):
            aim = self._expected
        view_frames = self._in_turn(context.frame, everyone=context.past is None)
        looks = [each.begin(aim.tobytes(), partial(_look, aim)) for each in view_frames]
        for each in self._in_turn(context.frame + context.job.step):
            each.begin_on_next(self._next_aim.tobytes(), partial(_look, self._next_aim))
        seen = [
            (each.camera, one) for each, one in zip(view_frames, gather(looks), strict=True) if one
        ]
        return consistent(seen, self._expected)

    def update_state(self) -> None:
        self._context.state.network.next_landmarks = self._next_aim

    def _in_turn(self, frame: int, everyone: bool = False) -> list[ViewFrame]:
        """At a high frame rate the views take turns, two or more at once; flow does the rest."""
        context, stride = self._context, abs(self._context.job.step)
        filmed = [
            view_crop.view_frame
            for view_crop in context.view_crops
            if view_crop.view_frame.picture is not None
        ]
        share = context.job.settings.effort.detections_per_second * stride / context.job.fps
        count = max(round(share * len(filmed)), 2)
        if everyone or count >= len(filmed) or len(context.present_actors) > 1:
            return filmed
        return [filmed[(frame // stride * count + k) % len(filmed)] for k in range(count)]


def _look(aim: Floats, view_frame: ViewFrame) -> Detection2D | None:
    if view_frame.picture is None:
        return None
    return detect_at(ViewImage(view_frame.camera, view_frame.picture), aim.astype(float))


def _frames_alike(aim: Floats, expected: Floats) -> bool:
    """Whether the two sets of landmarks (33, 3) give much the same crop from any side."""
    reach, both = landmarks.reach(expected), np.array([aim, expected])
    trunk = np.linalg.norm((aim - expected)[_TRUNK].reshape(2, 2, 3).mean(1), axis=1).max()
    extents = np.linalg.norm(both - both[:, landmarks.HIPS].mean(1, keepdims=True), axis=2).max(1)
    return bool(trunk < _TRUNK_MISS * reach and np.ptp(extents) < _EXTENT_MISS * reach)
