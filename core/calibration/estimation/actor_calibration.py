"""The task "calibrate": cameras and the floor from the actor's movement and height."""

from collections.abc import Iterator

import numpy as np

from ...body.humanoid import recognise
from ...errors import RigtraceError
from ...job.choices import HEIGHTS
from ...job.job import Actor, Job
from ...job.records import Cameras, Notice, Record
from ...thread_pool import parallel_map
from ..landmark_tracks.epipolar_pairing import match_actor
from ..landmark_tracks.landmark_bundle import Reconstruction
from ..landmark_tracks.limb_lengths import LimbLengths, stature, used_landmarks
from ..landmark_tracks.self_calibration import solve_cameras
from ..landmark_tracks.track_extraction import extract_tracks, filmed, moves, sample_frames
from .floor import aligned_to_floor

_SAMPLES, _MOST_SAMPLES = 60, 400
_HELD_SECONDS = 1.0  # for which a hand-held camera stays near enough to where it started
_HELD_FREEDOM = 0.1  # steadying the picture hides the perspective that tells the lens
_LITTLE_MOTION = 0.1  # reaches


def calibrate(job: Job) -> Iterator[Record]:
    """A moving camera gets its pose in frame 1, from which tracking solves its path."""
    views, height = filmed(job, "Calibrating from the actor"), job.setup.height
    humans = [actor for actor in job.actors if recognise(actor.body.skeleton) is not None]
    build = _build(humans, height)
    first, last = min(job.frames), max(job.frames)
    moving = parallel_map(lambda view: moves(view, last), views)
    if any(moving):
        first, last = 1, min(last, 1 + round(_HELD_SECONDS * job.fps))
    frames = sample_frames(first, last, job.fps, _SAMPLES, _MOST_SAMPLES)
    tracks = parallel_map(
        lambda i: extract_tracks(views[i], frames, job.fps, moving[i]), range(len(views))
    )
    for view, own in zip(views, tracks):
        if not own:
            raise RigtraceError(
                f"{view.video}: nobody is found in frames {frames[0]} to {frames[-1]}. Every "
                "camera must see the actor: leave this one out, or calibrate from a board."
            )
    offsets = np.zeros(len(views))
    actor = [track for track in match_actor(tracks, offsets, None) if track]
    freedom = 0.0 if job.setup.keep_lenses else _HELD_FREEDOM if any(moving) else 1.0
    scene = solve_cameras([view.camera for view in views], actor, offsets, build, freedom)
    start = used_landmarks(humans[0].body, humans[0].start) if len(humans) == 1 else None
    scene = aligned_to_floor(scene, build, start, (min(job.frames) - 1) / job.fps)
    yield from _notices(scene, any(moving) and not job.setup.keep_lenses)
    yield Cameras(scene.cameras)


def _build(humans: list[Actor], height: float | None) -> LimbLengths:
    """A single rig gives the proportions, so that it fits the scene that comes out."""
    if height is not None and not HEIGHTS[0] <= height <= HEIGHTS[1]:
        raise RigtraceError(f"A height of {height:g} m is no person's. Give it in metres, as 1.75.")
    if height is None and len(humans) != 1:
        raise RigtraceError("Calibrating from the actor needs their height. Give it in metres.")
    if len(humans) != 1:
        return LimbLengths.of(None, height)
    # Hair and shoes make a rig taller than its actor; the rig is what has to fit the footage.
    close = height is None or abs(np.log(stature(humans[0].body) / height)) < 0.1
    return LimbLengths.of(humans[0].body, None if close else height)


def _notices(scene: Reconstruction, moving: bool) -> Iterator[Notice]:
    sizes = [track.size for track in scene.tracks]
    misses = ", ".join(
        f"{c.name} {m:.1f}" for c, m in zip(scene.cameras, scene.distances() * sizes)
    )
    yield Notice(f"Calibrated from the actor. The joints are missed by, in pixels: {misses}.")
    reach = np.median(np.ptp(scene.points, axis=1).max(axis=1))
    if np.median(np.linalg.norm(np.ptp(scene.points, axis=0), axis=1)) < _LITTLE_MOTION * reach:
        text = "The actor hardly moves, so the lenses and the floor are rough. Walk about the set."
        yield Notice(text, warning=True)
    if moving:
        text = (
            f"A camera moves, so only the first {_HELD_SECONDS:g} s could be used, and the lenses "
            "are rough. Holding still at the start, or lenses from a board, will do better."
        )
        yield Notice(text, warning=True)
