"""The task "calibrate": cameras and the floor from the actor's movement and height."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...body.humanoid import recognise
from ...errors import RigtraceError
from ...job.choices import HEIGHT_RANGE
from ...job.job import Actor, Job, View
from ...job.records import Cameras, Notice, Record
from ...thread_pool import parallel_map
from ..landmark_tracks.epipolar_pairing import match_actor
from ..landmark_tracks.landmark_bundle import Reconstruction
from ..landmark_tracks.landmark_track import LandmarkTrack
from ..landmark_tracks.limb_lengths import LimbLengths, stature, used_landmarks
from ..landmark_tracks.self_calibration import solve_cameras
from ..landmark_tracks.track_extraction import (
    camera_moves,
    extract_tracks,
    sample_frames,
    synced_tracks,
    video_views,
)
from .floor import aligned_to_floor
from .single_camera import place_camera


@dataclass(frozen=True)
class ActorCalibrationOptions:
    """Sampling and thresholds of calibration from the actor."""

    samples: int = 60  # frames to sample in each view
    max_samples: int = 400  # when the tracking of landmarks needs more
    handheld_seconds: float = 1.0  # for which a hand-held camera stays near its first pose
    # Low, as stabilising hides the perspective that gives the lens.
    handheld_lens_freedom: float = 0.1
    min_motion: float = 0.1  # reaches that the actor should move


_OPTIONS = ActorCalibrationOptions()


def calibrate(job: Job) -> Iterator[Record]:
    """Yields the cameras. A moving one gets its pose in frame 1; tracking solves its path."""
    views, height = video_views(job, "Calibrating from the actor", 1), job.setup.height
    humans = [actor for actor in job.actors if recognise(actor.body.skeleton) is not None]
    limb_lengths = _limb_lengths(humans, height)
    first, last = min(job.frames), max(job.frames)
    frames = sample_frames(first, last, job.fps, _OPTIONS.samples, _OPTIONS.max_samples)
    tracks = _tracks_from_sync(job, views, frames)
    moving = parallel_map(lambda view: not tracks and camera_moves(view, last), views)
    if any(moving):
        first, last = 1, min(last, 1 + round(_OPTIONS.handheld_seconds * job.fps))
        frames = sample_frames(first, last, job.fps, _OPTIONS.samples, _OPTIONS.max_samples)
    start = used_landmarks(humans[0].body, humans[0].start) if len(humans) == 1 else None
    if len(views) == 1:
        span, keep = range(first, last + 1), job.setup.keep_lenses
        yield Cameras((place_camera(views[0], span, job.fps, limb_lengths.reach, keep, start),))
        lens = "" if keep else ", with a phone's usual lens"
        yield Notice(f"Placed the one camera from the actor{lens}.")
        return
    tracks = tracks or parallel_map(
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
    lens_freedom = (
        0.0 if job.setup.keep_lenses else _OPTIONS.handheld_lens_freedom if any(moving) else 1.0
    )
    scene = solve_cameras(
        [view.camera for view in views], actor, offsets, limb_lengths, lens_freedom
    )
    scene = aligned_to_floor(scene, limb_lengths, start, (min(job.frames) - 1) / job.fps)
    yield from _notices(scene, any(moving) and not job.setup.keep_lenses)
    yield Cameras(scene.cameras)


def _tracks_from_sync(job: Job, views: list[View], frames: range) -> list[list[LandmarkTrack]]:
    """By view, those that sync from the motion has just cached; none unless all can be used."""
    if job.setup.sync != "motion":
        return []
    tracks = parallel_map(lambda view: synced_tracks(view, frames, job.fps), views)
    return tracks if all(tracks) else []


def _limb_lengths(humans: list[Actor], height: float | None) -> LimbLengths:
    """A single rig gives the proportions, so that it fits the calibrated scene."""
    if height is not None and not HEIGHT_RANGE[0] <= height <= HEIGHT_RANGE[1]:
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
    errors = ", ".join(
        f"{camera.name} {error:.1f}"
        for camera, error in zip(scene.cameras, scene.reprojection_errors() * sizes)
    )
    yield Notice(f"Calibrated from the actor. The joints are missed by, in pixels: {errors}.")
    reach = np.median(np.ptp(scene.points, axis=1).max(axis=1))
    if (
        np.median(np.linalg.norm(np.ptp(scene.points, axis=0), axis=1))
        < _OPTIONS.min_motion * reach
    ):
        text = "The actor hardly moves, so the lenses and the floor are rough. Walk about the set."
        yield Notice(text, warning=True)
    if moving:
        seconds = _OPTIONS.handheld_seconds
        text = (
            f"A camera moves, so only the first {seconds:g} s could be used, and the lenses "
            "are rough. Holding still at the start, or lenses from a board, will do better."
        )
        yield Notice(text, warning=True)
