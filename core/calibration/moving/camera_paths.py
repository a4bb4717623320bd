"""Detects which cameras move, and solves their pose in every frame before tracking starts."""

from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from ...arrays import Floats
from ...body.skinning import skin
from ...errors import RigtraceError
from ...evidence.features.background_motion import background_moves, filmed_frames
from ...evidence.frames.footage import Footage
from ...geometry.camera import Camera
from ...job.job import Job, View
from ...job.records import CameraPaths, Notice, Record
from ...thread_pool import parallel_map


@dataclass(frozen=True)
class CameraPathOptions:
    """Key frames, initial guesses and notices of the solve for camera paths."""

    key_frame_seconds: float = 0.1  # between key frames
    thorough_interval: int = 6  # key frames between searches across cameras and for new people
    default_distance: float = 4.0  # metres from a camera to actors who have no first pose
    floor_tolerance: float = 0.15  # of the actors' height, by which a rough first pose may hover
    actor_points: int = 1500  # vertices sampled on each actor
    max_bump_seconds: float = 0.5  # a shorter motion between rests is reported as a bump
    max_listed_ranges: int = 4  # of frames, in a warning


_OPTIONS = CameraPathOptions()


def with_camera_paths(job: Job, footage: Sequence[Footage] = ()) -> tuple[Job, list[Record]]:
    """The job with a path for each camera whose background moves, and its records.

    A view's camera is its pose in frame 1, or when it starts if that is later.
    Views that have a path keep it. Give the views' `footage` if it will be read again.
    """
    last = max(job.frames, default=0)

    def is_moving(index: int) -> bool:
        view = job.views[index]
        with nullcontext(footage[index]) if footage else Footage(view) as own:
            return view.path is None and background_moves(own, last)

    moves = parallel_map(is_moving, range(len(job.views)))
    if not any(moves):
        return job, []
    moving = [view for view, moved in zip(job.views, moves, strict=True) if moved]
    paths = _solve(job, moving, last)
    notices = [notice for view in moving for notice in _notices(job, view, paths[view])]
    record = CameraPaths({view.camera.name: path for view, path in paths.items()})
    job = with_paths(job, record)
    if not any(view.camera_at(job.frames[0]) for view in job.views):
        raise RigtraceError(
            f"{moving[0].video}: the camera moves, and too little background can be followed "
            f"to frame {job.frames[0]}. Start earlier, or animate the camera."
        )
    return job, [*notices, record]


def with_paths(job: Job, solved: CameraPaths) -> Job:
    """A plate shows the set from one place only, so a moving camera loses its own."""
    views = (
        replace(view, path=solved.paths[view.camera.name], background=None)
        if view.camera.name in solved.paths
        else view
        for view in job.views
    )
    return replace(job, views=tuple(views))


def _solve(job: Job, moving: Sequence[View], last: int) -> dict[View, dict[int, Floats]]:
    """camera_from_world (4, 4) by frame for each moving view, up to frame `last`."""
    from ...evidence.features.background_tracks import BackgroundTracks
    from .incremental_mapper import IncrementalMapper, MappedCamera

    actors = _actor_points(job)
    mapped_cameras, cameras = [], []
    with ExitStack() as stack:
        for view in job.views:
            footage = stack.enter_context(Footage(view))
            tracks = BackgroundTracks(footage, job.settings.detector)
            frame = next((f for f in filmed_frames(footage, last) if view.camera_at(f)), 0)
            if (camera := view.camera_at(frame)) and tracks.advance(frame):
                mapped_cameras.append(
                    MappedCamera(tracks, view in moving, _actor_distance(camera, actors))
                )
                cameras.append(camera)
            if view not in moving:
                footage.close()
        mapper = IncrementalMapper(mapped_cameras, _floor_height(actors))
        mapper.begin(cameras, actors if job.frames[0] == 1 else actors[:0])
        stride = max(2, round(_OPTIONS.key_frame_seconds * job.fps))
        for key, first in enumerate(range(2, last + 1, stride), 1):
            mapper.advance(
                range(first, min(first + stride, last + 1)), key % _OPTIONS.thorough_interval == 0
            )
        mapper.finish()
    return {mapped.tracks.footage.view: mapped.path for mapped in mapped_cameras if mapped.moves}


def _actor_points(job: Job) -> Floats:
    """(M, 3) world points on the actors whose first pose is given."""
    parts = [skin(actor.body, actor.start) for actor in job.actors if not actor.find_start]
    return np.vstack(
        [np.zeros((0, 3)), *(p[:: len(p) // _OPTIONS.actor_points + 1] for p in parts)]
    )


def _actor_distance(camera: Camera, actors: Floats) -> float:
    if not len(actors):
        return _OPTIONS.default_distance
    return float(np.median(np.linalg.norm(actors - camera.position, axis=1)))


def _floor_height(actors: Floats) -> float:
    """Calibrations put the floor at height 0, unless the actors plainly stand elsewhere."""
    if not len(actors):
        return 0.0
    lowest = float(actors[:, 2].min())
    return lowest if abs(lowest) > _OPTIONS.floor_tolerance * np.ptp(actors, axis=0).max() else 0.0


def _notices(job: Job, view: View, path: dict[int, Floats]) -> list[Notice]:
    name = view.camera.name
    moved = [b for a, b in pairwise(sorted(path)) if not np.array_equal(path[a], path[b])]
    rests = moved and moved[0] > 2 and moved[-1] < max(path)
    if rests and moved[-1] - moved[0] <= _OPTIONS.max_bump_seconds * job.fps:
        notices = [
            Notice(f"{name} was knocked at frame {moved[0]}, and is followed.", warning=True)
        ]
    else:
        notices = [Notice(f"{name} moves: its path was solved from the background.")]
    runs = [
        list(run) for solved, run in groupby(sorted(job.frames), path.__contains__) if not solved
    ]
    if runs:
        ranges = [f"{run[0]} to {run[-1]}" if run[1:] else f"{run[0]}" for run in runs]
        listed = ", ".join(ranges[: _OPTIONS.max_listed_ranges]) + (
            " and more" if ranges[_OPTIONS.max_listed_ranges :] else ""
        )
        text = (
            f"{name} shows too little background to hold on to, and is skipped in frames {listed}."
        )
        notices.append(Notice(text, warning=True))
    return notices
