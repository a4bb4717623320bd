"""The tracker's input, as plain data."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ..arrays import Bools, Floats, Ints
from ..body.body import Body
from ..body.skeleton import Pose
from ..geometry.camera import Camera
from .baking import BakeActor
from .observations import Stretch
from .quality import QUALITIES, Quality

# Marks a field that format 1 lacks. It is not stored at its default, so that a job which does not
# use it keeps its fingerprint, and an interrupted run of an earlier release resumes.
ADDED = {"omit_default": True}
_MIN_TRACKED_FRAMES = 8


@dataclass(frozen=True, eq=False)
class View:
    """A camera and its footage. Frame f shows the image nearest to offset + (f − 1) / fps."""

    camera: Camera  # in the footage's own pixels
    video: Path | None = None
    masks: Path | None = None  # a folder of numbered images, white on the actors
    background: Path | None = None  # a clean plate: the set without actors
    keypoints: Path | None = None  # 2D points from another detector: a folder or a file
    # A moving camera's camera_from_world (4, 4) by frame; it has no image in frames left out.
    path: dict[int, Floats] | None = None
    fps: float = 0.0  # the scene's rate; 0 pairs frames and images by index
    offset: float = 0.0  # seconds into this footage at which frame 1 falls; may be negative
    # These two are applied before `offset`: see `Timeline.retimed`.
    capture_fps: float = field(default=0.0, metadata=ADDED)  # 0: as the file says
    dropped: tuple[tuple[int, int], ...] = field(default=(), metadata=ADDED)
    mirrored: bool = field(default=False, metadata=ADDED)  # its pictures are to be flipped back

    def camera_at(self, frame: int) -> Camera | None:
        """The camera at a frame; None if it moves and has no pose for that frame."""
        if self.path is None:
            return self.camera
        return (
            replace(self.camera, camera_from_world=self.path[frame]) if frame in self.path else None
        )


@dataclass(frozen=True)
class Pin:
    """A constraint set by the artist: a bone's head projects to this pixel of a view."""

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
    """An actor's poses over many frames: the input of smoothing and, as a record, its output."""

    actor: str
    frames: Ints  # (F,) ascending
    rotations: Floats  # (F, J, 4)
    translations: Floats  # (F, J, 3)
    scales: Floats  # (F, J, 3)
    doubt: Floats  # (F, J) as in `ActorResult`

    def pose(self, row: int) -> Pose:
        return Pose(self.rotations[row], self.translations[row], self.scales[row])

    def rows(self, rows: range) -> "Motion":
        """These consecutive rows, as views."""
        arrays = self.frames, self.rotations, self.translations, self.scales, self.doubt
        return Motion(self.actor, *(each[rows.start : rows.stop] for each in arrays))


@dataclass(frozen=True, eq=False)
class Actor:
    """A body to track, with its starting pose and the artist's constraints."""

    name: str
    body: Body
    start: Pose  # roughly the pose in the job's first frame; untracked bones keep it throughout
    find_start: bool = False  # search the footage for the first pose, instead of using `start`
    holds: dict[int, Hold] = field(default_factory=dict)  # by frame
    pins: tuple[Pin, ...] = ()
    keypoint_bones: dict[str, int] = field(default_factory=dict)  # by point name; none: guessed
    references: dict[int, Pose] = field(default_factory=dict)  # the artist's corrected frames
    motion: Motion | None = None  # for the tasks that change keyed motion
    # The parameters of a default body that the whole-take solve may reshape; empty for any other.
    shape: dict[str, float] = field(default_factory=dict, metadata=ADDED)
    start_frame: int | None = field(default=None, metadata=ADDED)  # of `start`, if a fit found it
    colours: tuple[float, ...] = field(default=(), metadata=ADDED)  # see `FittedBody`
    auto_fingers: bool = field(default=False, metadata=ADDED)  # "auto" may begin to track them
    keyed_fingers: bool = field(default=False, metadata=ADDED)  # an earlier run tracked them


@dataclass(frozen=True)
class Smoothing:
    """Options of motion smoothing."""

    strength: float = 1.0  # 0 does not smooth
    hold_feet: bool = True
    whole_take: bool = field(default=True, metadata=ADDED)  # solve all the poses together first


@dataclass(frozen=True)
class Settings:
    """The tracking method and its options."""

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
    without: tuple[str, ...] = ()  # parts of the method to disable, for ablations
    stop_when_lost: bool = False
    seed: int = 0
    smoothing: Smoothing | None = None  # with it, tracking ends with each actor's smoothed Motion
    hands: str = field(default="auto", metadata=ADDED)  # or "on", or "off"

    @property
    def solves_whole_take(self) -> bool:
        return self.smoothing is not None and self.smoothing.whole_take

    @property
    def effort(self) -> Quality:
        """The parameters of the chosen quality preset."""
        return QUALITIES[self.quality]


@dataclass(frozen=True)
class Board:
    """A chessboard or a ChArUco board."""

    squares: tuple[int, int]  # along each side
    square: float  # metres: a square's side


@dataclass(frozen=True, eq=False)
class Setup:
    """The inputs of the synchronisation and calibration tasks."""

    calibrated: bool = True  # if not, only the cameras' names and sizes mean anything
    sync: str = "auto"  # or "sound", "flash" or "motion"; to calibrate, what has just been used
    sounds: dict[str, Floats] = field(default_factory=dict)  # by view: mono, from its start
    sound_rate: float = 8000.0  # samples a second
    height: float | None = None  # the actor's, in metres; None: the first human rig's
    keep_lenses: bool = False  # calibrate the cameras' poses only
    board: Board | None = None


@dataclass(frozen=True)
class Execution:
    """Where the pieces of a long take are tracked. It changes no result."""

    jobs: int = 0  # processes at a time; 0: as many as the cores and the memory allow
    scheduler: str = ""  # a Dask scheduler's address; if empty, they run on this computer
    folder: Path | None = None  # for their journals; the worker sets it


@dataclass(frozen=True, eq=False)
class Job:
    """All the inputs of one worker run. `task` is a key of `core.worker.task_table.TASKS`."""

    views: tuple[View, ...]
    actors: tuple[Actor, ...]
    frames: tuple[int, ...]  # in the order of tracking: ascending or descending
    fps: float
    settings: Settings = field(default_factory=Settings)
    task: str = "track"
    people: int | None = None  # None: those whom most cameras see
    # A body fit poses whoever the first frame shows in that frame, however poorly it does.
    pose_in_first_frame: bool = field(default=False, kw_only=True, metadata=ADDED)
    labels: Path | None = None  # a folder to write the actors' labels into
    clouds: Path | None = None  # a folder with a point cloud or mesh for each frame
    clean_plates: Path | None = None  # a folder to write each view's background into
    example_motion: Floats | None = None  # (F, J, 4) the first actor's rotations, for a prior
    setup: Setup = field(default_factory=Setup)
    # Set if a job on this footage has just found that no camera moves: the bumped cameras, with
    # their rotations corrected.
    turned: tuple[Camera, ...] | None = None
    # Whether suspect cameras are looked into. If they are mended, the job must be run again.
    checks_cameras: bool = field(default=False, kw_only=True, metadata=ADDED)
    checks_floor: bool = field(default=True, kw_only=True, metadata=ADDED)  # warns if it is off
    stretch: Stretch | None = field(default=None, metadata=ADDED)  # for the task "solve_nearby"
    bake: tuple[BakeActor, ...] = field(default=(), metadata=ADDED)  # for "bake_texture"
    sides: str = field(default="", metadata=ADDED)  # for "swap_sides": "legs", "arms" or "body"
    execution: Execution = field(default=Execution(), metadata=ADDED)

    @property
    def has_exact_silhouettes(self) -> bool:
        """Whether masks, plates or point clouds give the actors' shapes throughout."""
        return bool(self.clouds) or all(view.masks or view.background for view in self.views)

    @property
    def captures_surface(self) -> bool:
        """Not from one estimated silhouette, in which the pose's error would pass for clothes."""
        return self.settings.surface and (len(self.views) > 1 or self.has_exact_silhouettes)

    @property
    def step(self) -> int:
        """The frame increment; negative when tracking backward."""
        return self.frames[1] - self.frames[0] if len(self.frames) > 1 else 1

    @property
    def rate(self) -> float:
        """How many of `frames` there are in a second."""
        return self.fps / abs(self.step)

    @cached_property
    def tracked_frames(self) -> tuple[int, ...]:
        """Those that the tracker solves. In fast footage the others are interpolated afterwards.

        They include the frame that the first actor starts from. Corrections, pins and files for
        each frame need every frame.
        """
        stride = round(self.fps / self.settings.effort.tracked_rate)
        if (
            stride < 2
            or len(self.frames) < _MIN_TRACKED_FRAMES * stride
            or (self.task, self.step) != ("track", 1)
            or not self.settings.solves_whole_take
            or self.labels
            or self.clean_plates
            or any(actor.holds or actor.pins for actor in self.actors)
        ):
            return self.frames
        starts = (each.start_frame for each in self.actors if each.start_frame in self.frames)
        return self.frames[self.frames.index(next(starts, self.frames[0])) % stride :: stride]
