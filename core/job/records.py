"""The tracker's output, as a stream of plain records."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints
from ..body.body import Body
from ..body.skeleton import Pose
from ..geometry.camera import Camera
from .baking import BakedTexture
from .job import ADDED, Motion, View
from .observations import ActorObservations, TakeSolution

DOUBTFUL = 1.0  # threshold of `ActorResult.doubt` at which a limb is reported
LOST = 2.0  # threshold at which it counts as lost


@dataclass(frozen=True, eq=False)
class ActorPlan:
    """How an actor is tracked, and how to read its results."""

    tracked: Bools  # (J,) bones whose rotation is solved
    moved: Bools  # (J,) bones whose location is solved
    carry_indices: Ints  # (V, 3) the proxy vertices that each vertex of the body follows
    carry_weights: Floats  # (V, 3)
    fingers: Bools | None = field(default=None, metadata=ADDED)  # (J,) see `TrackedFingers`

    def with_fingers(self, fingers: Bools) -> "ActorPlan":
        return replace(self, tracked=self.tracked | fingers, fingers=fingers)

    def vertex_offsets(self, proxy_offsets: Floats) -> Floats:
        """(P, 3) → (V, 3): what to add to `Body.vertices`, before skinning."""
        return np.einsum(
            "vk,vkd->vd", self.carry_weights, proxy_offsets.take(self.carry_indices, 0)
        )


@dataclass(frozen=True, eq=False)
class Plan:
    """The method and the actors' plans. Written before any frame, and again on resuming."""

    method: str
    actors: dict[str, ActorPlan]


@dataclass(frozen=True, eq=False)
class ActorResult:
    """One actor's result in one frame."""

    pose: Pose
    offsets: Floats | None  # (P, 3) of the proxy at rest, armature units; None without surface
    fit_mm: float  # mean distance between the body and the evidence
    doubt: Floats  # (J,) each limb's error over its threshold: see DOUBTFUL and LOST
    searched: Bools  # (J,) bones that global search was run on
    observations: ActorObservations | None = None  # kept if the whole take is to be solved
    absent: bool = False  # no camera shows the actor, and the pose is carried
    colours: Floats | None = None  # (4, 3) of a humanoid's clothes: see `detected_colours`

    @property
    def evidence(self) -> ActorObservations:
        """The observations. Where none were kept, as by an earlier release, the pose stands in."""
        return self.observations or ActorObservations(pose_only=True)


@dataclass(frozen=True, eq=False)
class FrameResult:
    """The results of one frame. A later record for the same frame replaces an earlier one."""

    frame: int
    actors: dict[str, ActorResult]
    seconds: dict[str, float]  # by stage
    # By view: (N, 2) pixels, unordered points on the silhouette seen and on the tracked body's.
    observed: dict[str, Floats] = field(default_factory=dict)
    tracked: dict[str, Floats] = field(default_factory=dict)
    # By view: (N,) the actor of each point of `observed`, as an index into the job's actors.
    owners: dict[str, Ints] = field(default_factory=dict)
    state: dict[str, NDArray[Any]] = field(default_factory=dict)  # private to the tracker
    final: bool = False  # from the whole-take solve, not from the frame-by-frame tracker


@dataclass(frozen=True, eq=False)
class FittedBody:
    """A default body fitted to one person, and its pose in one frame."""

    body: Body
    pose: Pose
    shape: dict[str, float]  # the default body's parameters
    frame: int | None = None  # of `pose`; None for the job's first
    colours: tuple[float, ...] = ()  # of the clothes: `detected_colours`, flattened


@dataclass(frozen=True, eq=False)
class ReshapedBody:
    """A default body in the proportions that the whole take shows. Later results are for it."""

    actor: str
    body: Body
    shape: dict[str, float]


@dataclass(frozen=True, eq=False)
class TrackedFingers:
    """From here on an actor's results have these bones too. Their doubt is not the frame's."""

    actor: str
    bones: Bools  # (J,)


@dataclass(frozen=True, eq=False)
class SolvedStretch:
    """The F frames near a correction, solved again."""

    solved: Motion
    smoothed: Motion
    fit_mm: Floats  # (F,) NaN where it was not measured
    outlines: dict[int, dict[str, Floats]]  # by frame, as `FrameResult.tracked`


@dataclass(frozen=True)
class Progress:
    """Of work that finishes no new frame."""

    label: str  # empty when that work is over
    fraction: float


@dataclass(frozen=True, eq=False)
class CameraPaths:
    """The cameras that were found to move: by view, camera_from_world (4, 4) by frame."""

    paths: dict[str, dict[int, Floats]]


@dataclass(frozen=True, eq=False)
class Cameras:
    """Cameras that were calibrated or refined. They replace those of the same names."""

    cameras: tuple[Camera, ...]


@dataclass(frozen=True, eq=False)
class TurnedCameras:
    """Bumped cameras with corrected rotations, for this run only: the scene's are unchanged."""

    cameras: tuple[Camera, ...]


@dataclass(frozen=True, eq=False)
class CheckedCameras:
    """What a run found of cameras that it suspected. If that changes any, the run ends with it."""

    mended: tuple[View, ...] = ()  # they replace those of the same names
    left_out: tuple[str, ...] = ()

    @property
    def changes_views(self) -> bool:
        return bool(self.mended or self.left_out)


@dataclass(frozen=True, eq=False)
class MovedWorld:
    """A similarity to apply to the cameras and the actors together."""

    matrix: Floats  # (4, 4)


@dataclass(frozen=True)
class Offsets:
    """By view, the `View.offset` that puts it in sync."""

    seconds: dict[str, float]
    source: str = field(default="", metadata=ADDED)  # what they were found from: see `Setup.sync`


@dataclass(frozen=True)
class Finding:
    """A problem with a camera, found by the camera check."""

    camera: str
    kind: str  # such as "duplicate", "sync" or "mirrored"
    text: str


@dataclass(frozen=True)
class Notice:
    """A message for the user."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Finished:
    """The last record of a run; `error` is the message for the user if it failed."""

    error: str | None = None


SetupRecord: TypeAlias = Cameras | TurnedCameras | CheckedCameras | MovedWorld | Offsets | Finding
Record: TypeAlias = (
    Plan
    | FrameResult
    | FittedBody
    | ReshapedBody
    | TrackedFingers
    | TakeSolution
    | SolvedStretch
    | BakedTexture
    | Progress
    | CameraPaths
    | SetupRecord
    | Notice
    | Motion
    | Finished
)
