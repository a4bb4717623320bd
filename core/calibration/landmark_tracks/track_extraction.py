"""From a job's views to their trails: which frames to look at, and cameras that move."""

import math
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from ...arrays import Floats
from ...errors import RigtraceError
from ...evidence.features import background_motion
from ...evidence.frames.footage import Footage
from ...job.job import Job, View
from .landmark_track import LandmarkTrack
from .person_tracking import follow

_SLOWEST = 8.0  # samples a second at which the network still keeps up with a person
_GLANCE = 480  # pixels along the longer side
_CORNERS = 200
_FEWEST_CORNERS = 8


def filmed(job: Job, purpose: str, fewest: int = 2) -> list[View]:
    views = [view for view in job.views if view.video is not None]
    if len(views) < fewest:
        raise RigtraceError(f"{purpose} needs videos from {fewest} or more cameras.")
    return views


def sample_frames(first: int, last: int, fps: float, wanted: int, most: int) -> range:
    """About `wanted` frames, or as many more as following takes; past `most`, the early ones."""
    stride = min(math.ceil((last - first + 1) / wanted), int(fps / _SLOWEST))
    return range(first, last + 1, max(stride, 1))[:most]


def moves(view: View, last: int) -> bool:
    with Footage(view) as footage:
        return view.path is not None or background_motion.background_moves(footage, last)


def extract_tracks(
    view: View, frames: Sequence[int], fps: float, moving: bool = False
) -> list[LandmarkTrack]:
    """The view's steadied trails; if it is `moving`, as its first picture would show them."""
    with Footage(view) as footage:
        tracks = follow(footage, frames, fps)
        if moving and tracks:
            maps = _to_first_picture(footage, frames, tracks)
            tracks = [replace(track, pixels=_mapped(track.pixels, maps)) for track in tracks]
    return [track.steadied() for track in tracks]


def _mapped(pixels: Floats, maps: Floats) -> Floats:
    mapped = np.insert(pixels, 2, 1, axis=-1) @ maps.swapaxes(1, 2)
    return mapped[..., :2] / mapped[..., 2:]


def _to_first_picture(
    footage: Footage, frames: Sequence[int], tracks: list[LandmarkTrack]
) -> Floats:
    """(F, 3, 3): how the background has shifted and rolled, undone.

    The ground beside the actor's feet counts most, for it is as far away as the actor.
    """
    factor = max(1, max(footage.view.camera.size) // _GLANCE)
    maps, before = [np.eye(3)], None
    for sample, frame in enumerate(frames):
        picture = footage.picture(frame)
        grey = None if picture is None else cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
        grey = None if grey is None else background_motion.shrunk(grey, factor)
        step = np.eye(3)
        if grey is not None and before is not None:
            people = [track.pixels[sample] / factor for track in tracks if track.seen[sample]]
            step = _shift(grey, before, people)
            step[:2, 2] *= factor
        maps.append(maps[-1] @ step)
        before = grey
    return np.array(maps[1:])


def _shift(grey: Floats, before: Floats, people: list[Floats]) -> Floats:
    """(3, 3) the similarity from a picture's background to that of the one before."""
    allowed = np.full(grey.shape, 255, np.uint8)
    for pixels in people:
        hull = cv2.convexHull(pixels.astype(np.int32))
        cv2.fillConvexPoly(allowed, hull, (0,))
        cv2.polylines(
            allowed, [hull], True, (0,), max(1, round(0.2 * np.ptp(pixels, axis=0).max()))
        )
    starts = background_motion.corners(grey, allowed, _CORNERS, max(grey.shape) / 50)
    ends = background_motion.follow(grey, before, starts)
    starts, ends = (points[np.isfinite(ends[:, 0])] for points in (starts, ends))
    if len(starts) < _FEWEST_CORNERS:
        return np.eye(3)
    affine = cv2.estimateAffinePartial2D(starts, ends, method=cv2.LMEDS)[0]
    if affine is None:
        return np.eye(3)
    if people:
        feet = people[0][people[0][:, 1].argmax()]
        near = np.argsort(np.linalg.norm((starts - feet) * (1, 4), axis=1))[: 2 * _FEWEST_CORNERS]
        affine[:, 2] = np.median(ends[near] - starts[near] @ affine[:, :2].T, axis=0)
    return np.vstack([affine, [0, 0, 1]])
