"""The inputs for solving one actor in one frame."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...body.body_model import BodyModel, PosedBody
from ...body.kinematics import PosedSkeleton, Skin
from ...evidence.people.actor_detections import ActorDetections
from ...evidence.roi.view_crop import ViewCrop
from ...job.job import Actor, Job
from .actor_state import ActorState


@dataclass(frozen=True, eq=False)
class PreviousFrame:
    """The actor as tracked in the frame before."""

    frame: int
    view_crops: dict[str, ViewCrop]  # by view
    posed: PosedSkeleton
    skin: Skin  # with the captured surface
    others: list[PosedBody]


@dataclass(frozen=True, eq=False)
class NetworkObservation:
    """What the pose network saw of the actor in this frame."""

    markers: Skin  # the 33 points of the rig that the landmarks stand for
    detections: ActorDetections | None  # None if no view shows the actor
    masked_views: list[ViewCrop]  # those whose silhouette is the network's mask
    colour_histogram: Floats | None  # of the actor in earlier frames, summing to 1


@dataclass(frozen=True, eq=False)
class FrameContext:
    job: Job
    frame: int
    actor: Actor
    body_model: BodyModel
    view_crops: list[ViewCrop]
    predicted: PosedSkeleton
    skin: Skin  # the proxy, with the shape carried over from earlier frames
    vertex_sigmas: (
        Floats  # (P,) metres: each vertex's standard deviation from that, large on loose cloth
    )
    past: PreviousFrame | None
    present_actors: dict[str, PosedBody]  # by name; updated as each is solved
    random: np.random.Generator  # seeded by the job and the frame
    state: ActorState
    network: NetworkObservation | None = None  # None if the pose network is not run

    @property
    def has_exact_silhouettes(self) -> bool:
        """Whether the silhouettes come from masks or plates, rather than from an estimate."""
        return any(view_crop.foreground or view_crop.given for view_crop in self.view_crops)

    def posed_body(self, posed: PosedSkeleton) -> PosedBody:
        return PosedBody(self.actor.name, self.body_model, posed, self.skin)
