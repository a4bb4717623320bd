"""The task "sync": each view's offset, from sound, a flash or the actor's motion."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ...errors import RigtraceError
from ...evidence.frames.footage import Footage
from ...job.job import Job, View
from ...job.records import Notice, Offsets, Record
from ...thread_pool import parallel_map
from ..landmark_tracks.epipolar_pairing import match_actor
from ..landmark_tracks.landmark_track import LandmarkTrack
from ..landmark_tracks.limb_lengths import LimbLengths
from ..landmark_tracks.self_calibration import solve_cameras
from ..landmark_tracks.track_extraction import unsynced, video_tracks, video_views
from .motion_sync import fine_offsets, rough_offsets
from .signal_sync import brightness, flash_offsets, sound_offsets

_FLASH_SECONDS = 60.0  # searched for a flash, from the start of each video
_TIE = 0.15  # frames²: between two pairings of the pictures that are as good as each other
_SOURCES = {"sound": "sound", "flash": "a flash", "motion": "the actor's motion"}
_FAILURES = {
    "sound": "has no sound that the other videos share. Clap once all cameras run",
    "flash": f"shows no flash that the others do, in its first {_FLASH_SECONDS:.0f} s. Fire one "
    "that lights the whole set",
}

SyncResult = tuple[dict[str, float], list[Notice]]  # by view, the seconds at one common instant


def find_sync(job: Job) -> Iterator[Record]:
    """Yields the offsets. Frame 1 becomes the first instant that all cameras filmed."""
    views, requested = (
        [unsynced(view, job.fps) for view in video_views(job, "Finding sync")],
        job.setup.sync,
    )
    if requested not in ("auto", *_SOURCES):
        raise RigtraceError(
            f"Sync is found from {', '.join(_SOURCES)} or auto, not from {requested}."
        )
    finders = {"sound": _by_sound, "flash": _by_flash, "motion": _by_motion}
    for source in _SOURCES if requested == "auto" else (requested,):
        times, notices = finders[source](job, views)
        missing = [view for view in views if view.camera.name not in times]
        if not missing:
            break
    else:
        raise RigtraceError(f"{missing[0].video} {_FAILURES[source]}, or sync from the motion.")
    offsets = _from_common_start(times, views)
    listed = ", ".join(f"{name} {round(at * job.fps, 1) + 0:g}" for name, at in offsets.items())
    yield Notice(f"Synced from {_SOURCES[source]}. Frames skipped at the start: {listed}.")
    yield from notices
    yield Offsets(offsets, source)


def _from_common_start(times: dict[str, float], views: Sequence[View]) -> dict[str, float]:
    """Offsets in seconds, in the phase that puts frames nearest to all views' pictures."""
    seconds = np.array([times[view.camera.name] for view in views])
    rates = np.array([view.fps for view in views])
    seconds -= seconds.min()
    candidates = np.linspace(-0.45, 0.45, 19)[:, None] / rates.max()
    pictures = (seconds + candidates) * rates
    costs = (((pictures - pictures.round()) * rates.max() / rates) ** 2).sum(axis=1)
    # Cameras half a frame apart pair as well either way, and the earlier way loses no picture.
    skipped = np.where(costs < costs.min() + _TIE, pictures.round().sum(axis=1), np.inf)
    seconds += candidates[np.lexsort((costs, skipped))[0]]
    return {view.camera.name: round(float(at), 4) + 0 for view, at in zip(views, seconds)}


def _by_sound(job: Job, views: Sequence[View]) -> SyncResult:
    return sound_offsets(job.setup.sounds, job.setup.sound_rate), []


def _by_flash(job: Job, views: Sequence[View]) -> SyncResult:
    def measure(view: View) -> tuple[np.ndarray, float]:
        with Footage(view) as footage:
            return brightness(footage, round(_FLASH_SECONDS * view.fps)), view.fps

    return flash_offsets(
        dict(zip((v.camera.name for v in views), parallel_map(measure, views)))
    ), []


def _by_motion(job: Job, views: Sequence[View]) -> SyncResult:
    def extract(view: View) -> tuple[list[LandmarkTrack], bool]:
        tracks, moving = video_tracks(view)
        if not tracks:
            raise RigtraceError(
                f"{view.video}: nobody is found in it, so it cannot be synced from the motion. "
                "Use sound or a flash, or set its offset by hand."
            )
        return tracks, moving

    tracks, moving = zip(*parallel_map(extract, views))
    cameras = [view.camera for view in views]
    names, calibrated = (
        [camera.name for camera in cameras],
        job.setup.calibrated and not any(moving),
    )
    moved = [name for name, moves in zip(names, moving) if moves]
    offsets, ambiguous = rough_offsets(tracks, names, cameras if calibrated else None, moved)
    actor = [
        track for track in match_actor(tracks, offsets, cameras if calibrated else None) if track
    ]
    with suppress(RigtraceError):  # the rough offsets stand without the cameras
        if calibrated:
            offsets = fine_offsets(cameras, actor, offsets).offsets
        elif not any(moving):
            offsets = solve_cameras(
                cameras, actor, offsets, LimbLengths.of(), solve_offsets=True
            ).offsets
    text = "The actor's motion repeats, so the offset of {} may be a cycle off. Check it."
    return dict(zip(names, offsets)), [Notice(text.format(n), warning=True) for n in ambiguous]
