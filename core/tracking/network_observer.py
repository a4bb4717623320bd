"""Runs the pose network for one actor in one frame, before any cue is made.

It gives the network's mask as the silhouette of each view that has none of its own. It learns
where the network puts each landmark on this rig, the actor's colours, and each view's mask error,
so that a view that disagrees with the rest gets less weight.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats
from ..body import landmarks
from ..body.kinematics import PosedSkeleton
from ..evidence.colour.colour_histogram import actor_histogram, bystander_mask
from ..evidence.people.actor_detections import ActorDetections, ActorRegion, silhouette_of
from ..evidence.people.person import Person
from ..evidence.roi.view_crop import ViewCrop
from ..job.records import DOUBTFUL, LOST
from ..terms.contour_term import ContourTerm
from ..terms.ray_term import TOLERANCE, updated_offsets
from ..terms.support.frame_context import FrameContext, NetworkObservation
from ..thread_pool import parallel_map
from .detection_scheduler import DetectionScheduler


@dataclass(frozen=True)
class NetworkObserverOptions:
    """The running estimates of the mask error and of the actor's colours."""

    mask_error_rate: float = 0.1  # per frame, of the running mean
    histogram_rate: float = 0.03  # per frame, of the running mean
    sigmas_per_median: float = 1.5  # of a normal distribution: σ / median absolute value


_OPTIONS = NetworkObserverOptions()


class NetworkObserver:
    """For a humanoid actor. What persists between frames is in `NetworkState`."""

    def __init__(self, context: FrameContext) -> None:
        markers = context.body_model.landmarks
        assert markers is not None
        self._context, self._state = context, context.state.network
        learned = self._state.landmark_offsets
        self._offsets = np.zeros((landmarks.COUNT, 3), np.float32) if learned is None else learned
        self._markers = markers.shifted(self._offsets)
        self._scheduler = DetectionScheduler(context, self._markers)

    def observe(self) -> NetworkObservation:
        """Detect the actor, and set its silhouette in the views that have no mask or plate."""
        detections = self._scheduler.detect()
        masked = self._set_silhouettes(detections) if detections else []
        return NetworkObservation(self._markers, detections, masked, self._state.colour_histogram)

    def _set_silhouettes(self, detections: ActorDetections) -> list[ViewCrop]:
        context, histogram = self._context, self._state.colour_histogram
        if "silhouettes" in context.job.settings.without:
            return []
        masked = [
            view_crop
            for view_crop in context.view_crops
            if view_crop.name in detections.detections_2d
            and view_crop.view_frame.view.masks is None
            and view_crop.view_frame.plate is None
        ]
        actor = context.posed_body(context.predicted)
        region = ActorRegion.of(actor.points, detections.person, context.body_model.unit)

        def set_silhouette(view_crop: ViewCrop) -> None:
            error = float(self._state.mask_errors.get(view_crop.name, np.zeros(1))[0])
            others = (
                None if histogram is None else partial(bystander_mask, view_crop, actor, histogram)
            )
            view_crop.silhouettes[actor.name] = silhouette_of(
                detections.detections_2d[view_crop.name], view_crop.roi, error, region, others
            )

        parallel_map(set_silhouette, masked)
        return masked

    def learn(self, posed: PosedSkeleton, doubt: Floats) -> None:
        """Update the state from the frame's final pose; `doubt` (J,) is by bone."""
        observation = self._context.network
        assert observation
        self._scheduler.update_state()
        if observation.detections and observation.detections.person:
            self._learn_offsets(observation.detections.person, posed, doubt)
            parallel_map(partial(self._learn_mask_error, posed), observation.masked_views)
        if observation.masked_views and doubt.max() < LOST:
            self._learn_colours(observation.masked_views, posed)

    def _learn_offsets(self, person: Person, posed: PosedSkeleton, doubt: Floats) -> None:
        self._state.landmark_offsets = updated_offsets(
            self._offsets,
            posed,
            self._markers,
            person.points,
            person.confidences * (doubt[self._markers.bones[:, 0]] < DOUBTFUL),
            TOLERANCE * landmarks.SIGMAS * self._context.body_model.unit,
        )

    def _learn_mask_error(self, posed: PosedSkeleton, view_crop: ViewCrop) -> None:
        context, errors = self._context, self._state.mask_errors
        silhouette = view_crop.silhouettes[context.actor.name]
        term = ContourTerm(context.body_model, view_crop.roi, silhouette, context.vertex_sigmas)
        distances = term.match(posed.points(context.skin)).distances
        if len(distances):
            median = np.median(distances, keepdims=True)
            error = _OPTIONS.sigmas_per_median * median * view_crop.roi.pixel
            errors[view_crop.name] = _running_mean(
                errors.get(view_crop.name), error, _OPTIONS.mask_error_rate
            )

    def _learn_colours(self, view_crops: list[ViewCrop], posed: PosedSkeleton) -> None:
        actor = self._context.posed_body(posed)
        counts = np.sum(parallel_map(lambda each: actor_histogram(each, actor), view_crops), axis=0)
        if total := counts.sum():
            self._state.colour_histogram = _running_mean(
                self._state.colour_histogram, counts / total, _OPTIONS.histogram_rate
            )


def _running_mean(mean: Floats | None, value: Floats, rate: float) -> Floats:
    """An exponential running mean after one more value."""
    mean = value if mean is None else mean
    return (mean + rate * (value - mean)).astype(np.float32)
