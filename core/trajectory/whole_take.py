"""Solves a take of any length in flat memory.

The unknowns that all frames share are solved on a few sample windows. The take is then cut into
segments. Every second one is solved with a margin round it, and then the rest between them, with
both ends held. So half of the windows can be solved at once. A short take is a single window.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..body.body_model import BodyModel
from ..body.skeleton import Pose
from ..calibration.estimation.ground import Ground, ground_under
from ..job.job import Job, Motion
from ..job.records import ActorResult, FrameResult
from ..thread_pool import Map
from .actor_model import ActorModel, detector_layout
from .floor_height import initial_floor
from .sensors import Sensors
from .term import WindowData
from .uncertainty import limb_doubt
from .window_solver import ActorWindow, solve_doubted_limbs, solve_windows


@dataclass(frozen=True)
class WholeTakeOptions:
    """How a take is cut into windows. Counts are of frames."""

    window: int = 260
    margin: int = 30  # at each free end of a window, which its neighbour solves again
    sample_windows: int = 6  # for the shared unknowns; together they are as long as one window
    floor_samples: int = 60
    min_ground_seconds: float = 0.8  # in less, a leaning actor looks like a tilted floor


_OPTIONS = WholeTakeOptions()
_JOINED = 2  # frames that a window takes over as they are, which continues place and velocity


class WholeTake:
    """After `solve`, `motions` holds each actor's poses and doubt."""

    def __init__(
        self, job: Job, body_models: Sequence[BodyModel], tracked: Mapping[int, FrameResult]
    ) -> None:
        self.job, self._tracked, self.frames = job, tracked, sorted(tracked)
        stride = len(self.frames) // _OPTIONS.floor_samples + 1
        samples = [tracked[frame].actors for frame in self.frames[::stride]]
        pairs = list(zip(job.actors, body_models, strict=True))
        is_detected = any(
            rays.pose_3d is not None
            for each in samples
            for result in each.values()
            for rays in result.evidence.rays.values()
        )
        keypoints = any(view.keypoints for view in job.views) and not is_detected
        self.models = [
            ActorModel(actor, model, detector_layout(job, actor, model, keypoints))
            for actor, model in pairs
        ]
        floor, is_seen = initial_floor(
            [(model, each[model.actor.name]) for each in samples for model in self.models],
            len(job.views),
        )
        is_long = len(self.frames) >= _OPTIONS.min_ground_seconds * job.rate
        self.ground = self._ground(self.frames[::stride], samples) if is_seen and is_long else None
        # The contact terms know only a nearly level floor. With one view, the tilt is a guess.
        if self.ground and self.ground.is_tilted and len(job.views) > 1:
            floor = None
        self.sensors = Sensors(job.views, max(model.unit for model in body_models), floor)
        self.segments = _segments(len(self.frames))  # of rows of `frames`
        self._without = job.settings.without
        # To match one estimated outline, a limb would come nearer, to look as thick as its clothes.
        if len(job.views) == 1 and not job.has_exact_silhouettes and is_detected:
            self._without += ("contours",)
        self.motions = [
            Motion(
                actor.name,
                np.array(self.frames),
                *(
                    np.zeros((len(self.frames), len(model.skeleton), *n))
                    for n in ([4], [3], [3], [])
                ),
            )
            for actor, model in pairs
        ]

    def _ground(
        self, frames: Sequence[int], samples: Sequence[Mapping[str, ActorResult]]
    ) -> Ground | None:
        bodies = []
        for model in self.models:
            results = ((frame, each[model.actor.name]) for frame, each in zip(frames, samples))
            bodies.append(
                (model.body_model, {f: each.pose for f, each in results if not each.absent})
            )
        return ground_under(bodies, [view.camera for view in self.job.views], self.job.fps)

    def solve(self, map_: Map = map) -> Iterator[float]:
        """Yields the fraction that is done. `map_` may run the windows in other processes."""
        count, segments = len(self.frames), self.segments
        yield 0.0
        if len(segments) == 1:
            self._store(segments[0], _solve_window(self._window(segments[0], {}), shared=True))
            return
        length = _OPTIONS.window // _OPTIONS.sample_windows
        starts = np.linspace(0, count - length, _OPTIONS.sample_windows).astype(int).tolist()
        samples = (self._window(range(start, start + length), {}) for start in starts)
        windows = [window for each in samples for window in each.actor_windows()]
        solve_windows(windows, self.sensors, True, self.job.has_exact_silhouettes)
        del windows
        steps, margin = len(segments) + 1, min(_OPTIONS.margin, *map(len, segments))
        yield 1 / steps
        free = [self._widened(rows, margin) for rows in segments[::2]]
        solved = map_(_solve_window, (self._window(rows, {}) for rows in free))
        for index, (rows, motions) in enumerate(zip(free, solved, strict=True)):
            self._store(rows, motions)
            yield (index + 2) / steps
        solved = map_(_solve_window, map(self._joining_window, segments[1::2]))
        for index, (rows, motions) in enumerate(zip(segments[1::2], solved, strict=True)):
            self._join(rows, motions, margin)
            yield (len(free) + index + 2) / steps

    def _widened(self, rows: range, margin: int) -> range:
        return range(max(rows.start - margin, 0), min(rows.stop + margin, len(self.frames)))

    def _window(self, rows: range, solved: Mapping[int, list[Pose]]) -> "_Window":
        frames, job = self.frames[rows.start : rows.stop], self.job
        tracked = [self._tracked[frame].actors for frame in frames]
        exact = job.has_exact_silhouettes
        return _Window(
            self.models, self.sensors, frames, job.rate, tracked, solved, exact, self._without
        )

    def _joining_window(self, segment: range) -> "_Window":
        rows = self._widened(segment, _JOINED)
        ends = (row for row in rows if row not in segment)
        return self._window(
            rows, {row - rows.start: [each.pose(row) for each in self.motions] for row in ends}
        )

    def _store(self, rows: range, parts: Sequence[Motion]) -> None:
        for motion, part in zip(self.motions, parts, strict=True):
            for name in ("rotations", "translations", "scales", "doubt"):
                getattr(motion, name)[rows.start : rows.stop] = getattr(part, name)

    def _join(self, segment: range, parts: Sequence[Motion], margin: int) -> None:
        """A window is too unsure at its ends, so where two overlap the lesser doubt counts."""
        parts = [part.rows(range(_JOINED, _JOINED + len(segment))) for part in parts]
        ends = [slice(margin), slice(-margin, None)][: 1 + (segment.stop < len(self.frames))]
        for motion, part in zip(self.motions, parts, strict=True):
            for end in ends:
                part.doubt[end] = np.minimum(part.doubt[end], motion.rows(segment).doubt[end])
        self._store(segment, parts)


def _segments(count: int) -> list[range]:
    """One, or else an even number of equal length that leave room for the margins."""
    longest = _OPTIONS.window - 2 * _OPTIONS.margin
    number = 1 if count <= _OPTIONS.window else 2 * math.ceil(count / (2 * longest))
    return [range(*ends) for ends in pairwise(count * k // number for k in range(number + 1))]


@dataclass(frozen=True, eq=False)
class _Window:
    """All that solving some consecutive frames needs, so that another process can do it."""

    models: list[ActorModel]
    sensors: Sensors
    frames: list[int]
    rate: float  # frames a second
    tracked: list[dict[str, ActorResult]]  # for each of the frames
    solved: Mapping[int, list[Pose]]  # by row: each actor's pose, which is held
    exact: bool  # whether the silhouettes are
    without: tuple[str, ...]

    def actor_windows(self) -> list[ActorWindow]:
        windows = []
        for index, model in enumerate(self.models):
            results = [each[model.actor.name] for each in self.tracked]
            poses: list[Pose] = [result.pose for result in results]
            held = np.zeros((len(self.frames), len(model.heads)), bool)
            for row, frame in enumerate(self.frames):
                if row in self.solved:
                    poses[row], held[row] = self.solved[row][index], True
                elif hold := model.actor.holds.get(frame):
                    poses[row], held[row] = poses[row].with_bones(hold.bones, hold.pose), hold.bones
            data = WindowData(
                self.frames,
                self.rate,
                [result.evidence for result in results],
                np.array([result.doubt for result in results]),
                held,
                [row for row, result in enumerate(results) if result.absent],
            )
            windows.append(ActorWindow(model, self.sensors, data, poses, self.without))
        for window in windows if self.exact else ():
            solve_doubted_limbs(window, windows)
        return windows


def _solve_window(window: _Window, shared: bool = False) -> list[Motion]:
    """Each actor's motion in its frames. If `shared`, the sensors and the models are solved too."""
    actors, motions = window.actor_windows(), []
    solve_windows(actors, window.sensors, shared, window.exact)
    for each in actors:
        each.data.held[list(window.solved)] = False  # those are solved, not known
        doubt = limb_doubt(each, window.exact)
        channels = map(np.array, zip(*(pose.arrays for pose in each.posed.poses), strict=True))
        rotations, translations, scales = channels
        frames = np.array(window.frames)
        motions.append(
            Motion(each.model.actor.name, frames, rotations, translations, scales, doubt)
        )
    return motions
