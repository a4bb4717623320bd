"""The task "check": what is wrong with a take's cameras, from a few seconds of its footage."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import cv2
import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...evidence.frames.footage import Footage
from ...evidence.people.association import spread_frames
from ...evidence.people.multi_view import ViewImage, detect_at
from ...geometry.camera import Camera
from ...job.job import Job, View
from ...job.records import Finding, Notice, Record
from ...thread_pool import parallel_map
from ..landmark_tracks.landmark_bundle import Reconstruction
from ..landmark_tracks.landmark_track import MIRROR, USED, LandmarkTrack, reaches
from ..landmark_tracks.track_extraction import extract_tracks, moves, sample_frames
from .diagnosis import diagnose

_SAMPLES, _MOST_SAMPLES = 24, 32
_THUMBNAIL = (48, 48)
_SAME_PICTURE = 5.0  # grey levels, in the cell that differs most but for a few
_BLANK = 1.0  # grey levels
_SAME_PLACE = 0.002  # of the distance between the furthest cameras
_SAME_AIM = np.radians(0.2)
_SECOND_LOOKS = 5
_INSIDE = 0.6  # of the landmarks, in a mask
_THERE = 0.08  # reaches
_RARELY = 0.5  # of the samples in which the best view sees the actor


def check(job: Job) -> Iterator[Record]:
    """A `Finding` for each fault, and a notice for whatever could not be looked at."""
    views, last = list(job.views), max(job.frames)
    twins = list(_duplicates(views, min(job.frames), job.setup.calibrated))
    yield from twins
    views = [v for v in views if v.video and all(v.camera.name != twin.camera for twin in twins)]
    frames = sample_frames(min(job.frames), last, job.fps, _SAMPLES, _MOST_SAMPLES)
    # A take often starts before its actor has walked in.
    skipped = (last - frames[-1]) // 2
    frames = range(frames.start + skipped, frames.stop + skipped, frames.step)
    span = f"frames {frames[0]} to {frames[-1]}"
    tracks = dict(
        zip(views, parallel_map(lambda view: extract_tracks(view, frames, job.fps), views))
    )
    if not any(tracks.values()):
        text = f"No person is seen in {span}, so the cameras were not compared with each other."
        yield Notice(text, warning=True)
        return
    yield from _unseen(tracks, span, frames[len(frames) // 2])
    if not job.setup.calibrated:
        yield Notice("The cameras are not calibrated, so they were not compared.", warning=True)
        return
    seeing = [view for view in views if tracks[view]]
    moving = parallel_map(lambda view: moves(view, frames[-1]), seeing)
    still = [view for view, moved in zip(seeing, moving) if not moved]
    for view in (view for view in seeing if view not in still):
        yield Notice(f"{view.camera.name} moves, so it was not compared with the others.")
    if len(still) >= 2:
        yield Notice(f"Compared {len(still)} cameras in {span}.")
        yield from diagnose(
            [view.camera for view in still],
            [tracks[view] for view in still],
            job.fps,
            lambda view, scene: _shows(still[view], scene, job.fps),
        )


def _shows(view: View, scene: Reconstruction, fps: float) -> bool:
    """Whether someone is where the scene's person projects, in most of a few frames."""
    moments, consistent = spread_frames(range(len(scene.times)), _SECOND_LOOKS), []
    with Footage(view) as footage:
        for time, points in zip(scene.times[moments], scene.points[moments]):
            frame, pixels = round(time * fps) + 1, view.camera.project(points)
            if (mask := footage.mask(frame)) is not None:
                x, y = np.clip(pixels, 0, np.subtract(view.camera.size, 1)).astype(int).T
                consistent.append((mask[y, x] > 127).mean() > _INSIDE)
            elif (picture := footage.picture(frame)) is not None:
                everything = np.tile(points.mean(axis=0), (landmarks.COUNT, 1))
                everything[USED] = points
                seen = detect_at(ViewImage(view.camera, picture), everything)
                found = () if seen is None else (seen.pixels[USED], seen.pixels[USED][MIRROR])
                misses = [np.median(np.linalg.norm(each - pixels, axis=1)) for each in found]
                consistent.append(min(misses, default=np.inf) < _THERE * reaches(pixels))
    return 2 * sum(consistent) >= len(moments)


def _is_masked(view: View, frame: int) -> bool:
    with Footage(view) as footage:
        return (mask := footage.mask(frame)) is not None and bool(mask.any())


def _unseen(tracks: dict[View, list[LandmarkTrack]], span: str, middle: int) -> Iterator[Finding]:
    shares = {
        view: float(np.any([track.seen for track in own], axis=0).mean()) if own else 0
        for view, own in tracks.items()
    }
    for view, share in shares.items():
        if share < _RARELY * max(shares.values()) and not _is_masked(view, middle):
            name = view.camera.name
            seen = (
                f"sees the actor in only {share:.0%} of" if share else "does not see the actor in"
            )
            text = f"{name} {seen} {span}. Check its video and its offset, or leave it out."
            yield Finding(name, "unseen", text)


def _duplicates(views: Sequence[View], frame: int, calibrated: bool) -> Iterator[Finding]:
    thumbnails = dict(zip(views, parallel_map(lambda view: _thumbnail(view, frame), views)))
    positions = np.array([view.camera.position for view in views])
    extent, found = float(np.ptp(positions, axis=0).max()), set()
    for a, b in combinations(views, 2):
        ours, theirs = thumbnails[a], thumbnails[b]
        if a in found or b in found:
            continue
        if ours is not None and theirs is not None and _same_picture(ours, theirs):
            what = "show the same footage. Give each camera its own video"
        elif calibrated and not (a.path or b.path) and _same_pose(a.camera, b.camera, extent):
            what = "have the same place and aim. One calibration is a copy of the other"
        else:
            continue
        found.add(b)
        yield Finding(b.camera.name, "duplicate", f"{a.camera.name} and {b.camera.name} {what}.")


def _thumbnail(view: View, frame: int) -> Floats | None:
    """Of the footage's own start, so that a copy is known whatever its offset."""
    with Footage(replace(view, offset=0.0)) as footage:
        picture = footage.picture(1) if view.video else footage.mask(frame)
    if picture is None:
        return None
    small = cv2.resize(picture, _THUMBNAIL, interpolation=cv2.INTER_AREA).astype(float)
    return small if small.std() > _BLANK else None


def _same_picture(a: Floats, b: Floats) -> bool:
    if a.shape != b.shape:
        return False
    change = a - b
    return bool(np.quantile(np.abs(change - np.median(change)), 0.995) < _SAME_PICTURE)


def _same_pose(a: Camera, b: Camera, extent: float) -> bool:
    aims = np.abs(a.camera_from_world[:3, :3] - b.camera_from_world[:3, :3]).max()
    return bool(
        aims < _SAME_AIM and np.linalg.norm(a.position - b.position) <= _SAME_PLACE * extent
    )
