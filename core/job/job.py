"""A job: all that the tracker is told, as plain data."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from ..arrays import Bools, Floats, Ints
from ..body.body import Body
from ..body.skeleton import Pose
from ..geometry.camera import Camera
from .quality import QUALITIES, Quality


@dataclass(frozen=True, eq=False)
class View:
    """A camera and its footage. Frame f shows the picture nearest to offset + (f − 1) / fps."""

    camera: Camera  # in the footage's own pixels
    video: Path | None = None
    masks: Path | None = None  # a folder of numbered pictures, white where anyone stands
    background: Path | None = None  # the empty set
    keypoints: Path | None = None  # 2D points from another detector: a folder or a file
    # A moving camera's camera_from_world (4, 4) by frame; it has no picture in frames left out.
    path: dict[int, Floats] | None = None
    fps: float = 0.0  # the scene's rate; 0 pairs frames and pictures by index
    offset: float = 0.0  # seconds into this footage at which frame 1 falls; may be negative

    def camera_at(self, frame: int) -> Camera | None:
        if self.path is None:
            return self.camera
        return (
            replace(self.camera, camera_from_world=self.path[frame]) if frame in self.path else None
        )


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
class Motion:
    """An actor's poses over many frames: what is to be polished and, as a record, what has been."""

    actor: str
    frames: Ints  # (F,) rising
    rotations: Floats  # (F, J, 4)
    translations: Floats  # (F, J, 3)
    scales: Floats  # (F, J, 3)
    doubt: Floats  # (F, J)

    def pose(self, row: int) -> Pose:
        return Pose(self.rotations[row], self.translations[row], self.scales[row])


@dataclass(frozen=True, eq=False)
class Actor:
    name: str
    body: Body
    start: Pose  # roughly the pose in the job's first frame; untracked bones keep it throughout
    find_start: bool = False  # search the footage for the first pose, rather than trust `start`
    holds: dict[int, Hold] = field(default_factory=dict)  # by frame
    pins: tuple[Pin, ...] = ()
    keypoint_bones: dict[str, int] = field(default_factory=dict)  # by point name; none: guessed
    references: dict[int, Pose] = field(default_factory=dict)  # the artist's corrected frames
    motion: Motion | None = None  # for the task "polish"


@dataclass(frozen=True)
class Smoothing:
    strength: float = 1.0  # 0 leaves the noise in
    hold_feet: bool = True


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    quality: str = "normal"  # or "draft", or "best"
    surface: bool = True
    global_search: bool = True
    texture: str = "flow"  # or "sift", or "none"
    segmentation: str = "both"  # what tells actors apart; to compare: "colour", "shape" or "none"
    detector: bool = True  # the pose network may be used
    optimizer: str = "local-global"
    likelihoods: tuple[str, ...] = ()  # for the other optimisers; none: their default
    predictor: str = "autoregression"
    without: tuple[str, ...] = ()  # parts of the method to leave out, to measure their worth
    stop_when_lost: bool = False
    seed: int = 0
    smoothing: Smoothing | None = None  # with it, tracking ends with each actor's polished Motion

    @property
    def effort(self) -> Quality:
        return QUALITIES[self.quality]


@dataclass(frozen=True)
class Board:
    """A chessboard or a ChArUco board."""

    squares: tuple[int, int]  # along each side
    square: float  # metres


@dataclass(frozen=True, eq=False)
class Setup:
    """What the tasks that get a take ready are told."""

    calibrated: bool = True  # if not, only the cameras' names and sizes mean anything
    sync: str = "auto"  # or "sound", "flash" or "motion"
    sounds: dict[str, Floats] = field(default_factory=dict)  # by view: mono, from its start
    sound_rate: float = 8000.0  # samples a second
    height: float | None = None  # the actor's, in metres; None: the first human rig's
    keep_lenses: bool = False  # calibrate the cameras' poses only
    board: Board | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """`task` is a key of `core.worker.task_table.TASKS`."""

    views: tuple[View, ...]
    actors: tuple[Actor, ...]
    frames: tuple[int, ...]  # in the order of tracking: rising or falling
    fps: float
    settings: Settings = field(default_factory=Settings)
    task: str = "track"
    people: int | None = None  # None: those whom most cameras see
    labels: Path | None = None  # a folder to write the actors' labels into
    clouds: Path | None = None  # a folder with a point cloud or mesh for each frame
    clean_plates: Path | None = None  # a folder to write each view's background into
    example_motion: Floats | None = None  # (F, J, 4) the first actor's rotations, for a prior
    setup: Setup = field(default_factory=Setup)
    # If a job on this footage has just found that no camera moves: the knocked ones, turned back.
    turned: tuple[Camera, ...] | None = None

    @property
    def step(self) -> int:
        """From each frame to the next; negative when tracking backward."""
        return self.frames[1] - self.frames[0] if len(self.frames) > 1 else 1
