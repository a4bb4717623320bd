"""A job: all that the tracker is told, as plain data."""

from dataclasses import dataclass, field
from pathlib import Path

from ..arrays import Bools
from ..model.body import Body
from ..model.camera import Camera
from ..model.skeleton import Pose


@dataclass(frozen=True, eq=False)
class View:
    """A camera and its footage. The footage's first picture is frame 1."""

    camera: Camera  # in the footage's own pixels
    video: Path | None = None
    masks: Path | None = None  # a folder of numbered pictures, white where anyone stands
    background: Path | None = None  # the empty set


@dataclass(frozen=True)
class Pin:
    """The artist's word that a bone's head is at this pixel of a view."""

    frame: int
    bone: int
    view: str
    pixel: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Hold:
    """Bones that the tracker must leave as they are in one frame."""

    bones: Bools  # (J,)
    pose: Pose  # only the held bones are read


@dataclass(frozen=True, eq=False)
class Actor:
    name: str
    body: Body
    start: Pose  # roughly the pose in the job's first frame; untracked bones keep it throughout
    find_start: bool = False  # search the footage for the first pose, rather than trust `start`
    holds: dict[int, Hold] = field(default_factory=dict)  # by frame
    pins: tuple[Pin, ...] = ()


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    surface: bool = True
    global_search: bool = True
    texture: str = "flow"  # or "sift", or "none"
    segmentation: str = "both"  # what tells actors apart; to compare: "colour", "shape" or "none"
    stop_when_lost: bool = False
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Job:
    """`task` is "track", or "fit_bodies": find `people` people and fit default bodies to them."""

    views: tuple[View, ...]
    actors: tuple[Actor, ...]
    frames: tuple[int, ...]  # in the order of tracking: rising or falling
    fps: float
    settings: Settings = field(default_factory=Settings)
    task: str = "track"
    people: int | None = None  # None: those whom most cameras see
    labels: Path | None = None  # a folder to write the actors' labels into
