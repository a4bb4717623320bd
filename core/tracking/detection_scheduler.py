"""Chooses the views and crops in which the pose network detects an actor.

A crop need only be roughly right. So the next frame's crops are predicted before this frame is
solved, and the network runs on them in the background.
"""

from functools import partial

import numpy as np

from ..arrays import Floats
from ..body import landmarks
from ..body.kinematics import Skin
from ..evidence.frames.frame_reader import ViewFrame
from ..evidence.network.landmark_network import Detection2D
from ..evidence.people.actor_detections import ActorDetections, filter_detections
from ..evidence.people.multi_view import ViewImage, detect_at
from ..terms.support.frame_context import FrameContext
from ..thread_pool import gather

_TRUNK = landmarks.SHOULDERS + landmarks.HIPS
# How far a predicted crop may be off and still be used, as fractions of `landmarks.reach`:
_MAX_TRUNK_ERROR = 0.06  # in the midpoint of the shoulders or of the hips
_MAX_EXTENT_ERROR = 0.08  # in the distance from the hips to the farthest landmark


class DetectionScheduler:
    """For one actor in one frame. `markers` are the points of the rig that match the landmarks."""

    def __init__(self, context: FrameContext, markers: Skin) -> None:
        self._context, self._expected = context, context.predicted.points(markers)
        previous = context.past.posed.points(markers) if context.past else self._expected
        displacement = (self._expected - previous)[_TRUNK].mean(0)
        self._next_landmarks = (self._expected + displacement).astype(np.float32)

    def detect(self) -> ActorDetections | None:
        """Detect the actor, and queue the next frame. None if no view has it where expected."""
        context, crop_landmarks = self._context, self._context.state.network.next_landmarks
        if crop_landmarks is None or not _give_similar_crops(crop_landmarks, self._expected):
            crop_landmarks = self._expected
        view_frames = self._scheduled_views(context.frame, all_views=context.past is None)
        futures = [
            each.begin(crop_landmarks.tobytes(), partial(_detect_in_view, crop_landmarks))
            for each in view_frames
        ]
        for each in self._scheduled_views(context.frame + context.job.step):
            each.begin_on_next(
                self._next_landmarks.tobytes(), partial(_detect_in_view, self._next_landmarks)
            )
        detections = [
            (each.camera, detection)
            for each, detection in zip(view_frames, gather(futures), strict=True)
            if detection
        ]
        return filter_detections(detections, self._expected)

    def update_state(self) -> None:
        self._context.state.network.next_landmarks = self._next_landmarks

    def _scheduled_views(self, frame: int, all_views: bool = False) -> list[ViewFrame]:
        """Round robin at high frame rates, two or more views at once; flow covers the rest."""
        context, stride = self._context, abs(self._context.job.step)
        with_image = [
            view_crop.view_frame
            for view_crop in context.view_crops
            if view_crop.view_frame.picture is not None
        ]
        count = context.job.settings.effort.detected_views(len(with_image), context.job.rate)
        if all_views or count == len(with_image) or len(context.present_actors) > 1:
            return with_image
        return [with_image[(frame // stride * count + k) % len(with_image)] for k in range(count)]


def _detect_in_view(crop_landmarks: Floats, view_frame: ViewFrame) -> Detection2D | None:
    if view_frame.picture is None:
        return None
    return detect_at(ViewImage(view_frame.camera, view_frame.picture), crop_landmarks.astype(float))


def _give_similar_crops(crop_landmarks: Floats, expected: Floats) -> bool:
    """Whether two sets of world landmarks (33, 3) give nearly the same crop in any view."""
    size, both = landmarks.reach(expected), np.array([crop_landmarks, expected])
    trunk_error = np.linalg.norm(
        (crop_landmarks - expected)[_TRUNK].reshape(2, 2, 3).mean(1), axis=1
    ).max()
    extents = np.linalg.norm(both - both[:, landmarks.HIPS].mean(1, keepdims=True), axis=2).max(1)
    return bool(
        trunk_error < _MAX_TRUNK_ERROR * size and np.ptp(extents) < _MAX_EXTENT_ERROR * size
    )
