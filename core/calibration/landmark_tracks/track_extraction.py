"""Extracts landmark tracks from a job's views, stabilised where the camera moves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ...arrays import Floats
from ...errors import RigtraceError
from ...evidence.features import background_motion
from ...evidence.frames.footage import Footage
from ...formats.media import view_timeline
from ...job.job import Job, View
from .landmark_track import LandmarkTrack
from .person_tracking import track_people


@dataclass(frozen=True)
class TrackExtractionOptions:
    """Sampling of the video, and stabilisation of a moving camera."""

    # Samples a second at which the network still keeps up with a person.
    min_sample_rate: float = 8.0
    video_samples: tuple[int, int] = (120, 600)  # wanted and at most, in `video_tracks`
    stabilisation_size: int = 480  # pixels along the longer side of the reduced picture
    max_corners: int = 200  # that are tracked on the background
    min_corners: int = 8  # to estimate the background's motion


_OPTIONS = TrackExtractionOptions()


def video_views(job: Job, purpose: str, min_views: int = 2) -> list[View]:
    """The views that have a video. With too few, raises an error that names the `purpose`."""
    views = [view for view in job.views if view.video is not None]
    if len(views) < min_views:
        raise RigtraceError(f"{purpose} needs videos from {min_views} or more cameras.")
    return views


def sample_frames(first: int, last: int, fps: float, wanted: int, max_samples: int) -> range:
    """About `wanted` frames, or more if tracking needs them, cut off after `max_samples`."""
    stride = min(math.ceil((last - first + 1) / wanted), int(fps / _OPTIONS.min_sample_rate))
    return range(first, last + 1, max(stride, 1))[:max_samples]


def camera_moves(view: View, last: int) -> bool:
    """Whether the camera has a path, or its background moves up to frame `last`."""
    with Footage(view) as footage:
        return view.path is not None or background_motion.background_moves(footage, last)


def extract_tracks(
    view: View, frames: Sequence[int], fps: float, moving: bool = False
) -> list[LandmarkTrack]:
    """The view's smoothed tracks; if it is `moving`, stabilised to its first picture."""
    with Footage(view) as footage:
        tracks = track_people(footage, frames, fps)
        if moving and tracks:
            transforms = _to_first_picture(footage, frames, tracks)
            tracks = [
                replace(track, pixels=_transformed(track.pixels, transforms)) for track in tracks
            ]
    return [track.smoothed() for track in tracks]


def unsynced(view: View, fps: float) -> View:
    """The view at its footage's own rate, from its first picture; `fps` is for still pictures."""
    timeline = view_timeline(view)
    return replace(view, fps=timeline.fps if timeline.timed else fps, offset=0.0)


def video_tracks(view: View) -> tuple[list[LandmarkTrack], bool]:
    """The tracks of an `unsynced` view, and whether it moves. They are cached for any offset."""
    last = view_timeline(view).frame_count(view.fps)
    frames = sample_frames(1, last, view.fps, *_OPTIONS.video_samples)
    moving = camera_moves(view, frames[-1])
    return extract_tracks(view, frames, view.fps, moving), moving


def synced_tracks(view: View, frames: Sequence[int], fps: float) -> list[LandmarkTrack]:
    """The `video_tracks` over the span of these frames, on the scene's clock.

    There are none if the camera moves, or if they have fewer samples there than `frames` has.
    """
    tracks, moving = video_tracks(unsynced(view, fps))
    if moving or not tracks:
        return []
    times, span = tracks[0].times - view.offset, (np.array([frames[0], frames[-1]]) - 1) / fps
    first, last = np.searchsorted(times, span)
    rows = slice(max(first - 1, 0), last + 1)
    if len(times[rows]) < len(frames):
        return []
    shifted = (replace(track, times=times).samples(rows) for track in tracks)
    return sorted((t for t in shifted if t.detected.any()), key=lambda track: -track.prominence)


def _transformed(pixels: Floats, transforms: Floats) -> Floats:
    mapped = np.insert(pixels, 2, 1, axis=-1) @ transforms.swapaxes(1, 2)
    return mapped[..., :2] / mapped[..., 2:]


def _to_first_picture(
    footage: Footage, frames: Sequence[int], tracks: list[LandmarkTrack]
) -> Floats:
    """(F, 3, 3): the similarity from each frame's background to the first frame's.

    The ground beside the actor's feet counts most, as it is at the actor's depth.
    """
    factor = max(1, max(footage.view.camera.size) // _OPTIONS.stabilisation_size)
    transforms, previous = [np.eye(3)], None
    for sample, frame in enumerate(frames):
        picture = footage.picture(frame)
        grey = None if picture is None else cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
        grey = None if grey is None else background_motion.downsample(grey, factor)
        step = np.eye(3)
        if grey is not None and previous is not None:
            people = [track.pixels[sample] / factor for track in tracks if track.detected[sample]]
            step = _background_similarity(grey, previous, people)
            step[:2, 2] *= factor
        transforms.append(transforms[-1] @ step)
        previous = grey
    return np.array(transforms[1:])


def _background_similarity(grey: Floats, previous: Floats, people: list[Floats]) -> Floats:
    """(3, 3) the similarity from a picture's background to that of the one before."""
    allowed = np.full(grey.shape, 255, np.uint8)
    for pixels in people:
        hull = cv2.convexHull(pixels.astype(np.int32))
        cv2.fillConvexPoly(allowed, hull, (0,))
        cv2.polylines(
            allowed, [hull], True, (0,), max(1, round(0.2 * np.ptp(pixels, axis=0).max()))
        )
    starts = background_motion.corners(grey, allowed, _OPTIONS.max_corners, max(grey.shape) / 50)
    ends = background_motion.track_points(grey, previous, starts)
    starts, ends = (points[np.isfinite(ends[:, 0])] for points in (starts, ends))
    if len(starts) < _OPTIONS.min_corners:
        return np.eye(3)
    affine = cv2.estimateAffinePartial2D(starts, ends, method=cv2.LMEDS)[0]
    if affine is None:
        return np.eye(3)
    if people:
        feet = people[0][people[0][:, 1].argmax()]
        near = np.argsort(np.linalg.norm((starts - feet) * (1, 4), axis=1))[
            : 2 * _OPTIONS.min_corners
        ]
        affine[:, 2] = np.median(ends[near] - starts[near] @ affine[:, :2].T, axis=0)
    return np.vstack([affine, [0, 0, 1]])
