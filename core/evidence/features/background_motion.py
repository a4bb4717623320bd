"""Detects camera motion from a video's background; corner, optical flow and homography helpers."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ...arrays import Floats, Image
from ...formats.chapters import chapters
from ...formats.video.video_index import video_index
from ...geometry.camera import Camera
from ..frames.footage import Footage
from ..frames.footage_cache import cached


@dataclass(frozen=True)
class BackgroundMotionOptions:
    """Tuning of camera motion detection."""

    min_thumbnail_size: int = 420  # pixels along the longer side of the pictures compared
    early_frame: int = 5  # always checked: a hand-held camera has shaken by then
    checked_frames: int = 6  # further frames checked, spaced evenly over the take
    min_motion: float = 0.4  # thumbnail pixels
    static_fraction: float = 0.2  # the camera is static if more of the corners are
    min_matches: int = 12  # for a homography
    min_coverage: float = 0.2  # of the picture; a smaller moving region may be an actor
    blocks: tuple[int, int] = (12, 12)  # across a picture, for comparing photometric errors
    block_noise: float = 0.3  # grey levels by which a block's error may differ by chance
    packet_size_ratio: float = 1.5  # times the 85th percentile; a larger packet suggests a bump


_OPTIONS = BackgroundMotionOptions()


def downsample(picture: Image, factor: int) -> Image:
    """Downsample by averaging blocks of `factor` × `factor` pixels."""
    if factor == 1:
        return picture
    height, width = (side // factor for side in picture.shape[:2])
    whole = picture[: height * factor, : width * factor]
    return cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)


def downsampled_camera(camera: Camera, factor: int) -> Camera:
    """The camera of a picture downsampled by `downsample`."""
    (width, height), (fx, fy), (cx, cy) = camera.size, camera.focal, camera.centre
    return replace(
        camera,
        size=(width // factor, height // factor),
        focal=(fx / factor, fy / factor),
        centre=((cx + 0.5) / factor - 0.5, (cy + 0.5) / factor - 0.5),
    )


def track_points(
    before: Image, after: Image, pixels: Floats, guesses: Floats | None = None
) -> Floats:
    """Track pixels (N, 2) between grey pictures by pyramidal Lucas-Kanade; NaN where lost."""
    if not len(pixels):
        return pixels
    starts = np.array(pixels, np.float32)
    ends, found, _ = cv2.calcOpticalFlowPyrLK(
        before,
        after,
        starts,
        np.array(starts if guesses is None else guesses, np.float32),
        winSize=(16, 16),
        maxLevel=3,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.05),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    return np.where(found > 0, ends, np.nan).astype(float)


def corners(grey: Image, allowed: Image | None, count: int, spacing: float) -> Floats:
    """Shi-Tomasi corners (N, 2) at whole pixels, the strongest first."""
    found = cv2.goodFeaturesToTrack(grey, count, 0.002, spacing, mask=allowed, blockSize=5)
    return np.zeros((0, 2)) if found is None else found[:, 0].astype(float)


def match_homography(before: Image, after: Image) -> Floats | None:
    """The homography (3, 3) between two grey pictures from ORB matches, for motion of any size."""
    orb = cv2.ORB.create(800, fastThreshold=8)
    (old, old_descriptors), (new, new_descriptors) = (
        orb.detectAndCompute(g, None) for g in (before, after)
    )  # type: ignore[call-overload]
    if min(len(old), len(new)) < _OPTIONS.min_matches:
        return None
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(
        old_descriptors, new_descriptors
    )
    starts = np.array([old[match.queryIdx].pt for match in matches])
    ends = np.array([new[match.trainIdx].pt for match in matches])
    return _fit_homography(starts, ends, before, _OPTIONS.min_coverage / 2)


def _fit_homography(
    starts: Floats, ends: Floats, grey: Image, min_coverage: float
) -> Floats | None:
    """A RANSAC homography, if its inliers span `min_coverage` of the picture's area."""
    if len(starts) < _OPTIONS.min_matches:
        return None
    homography, inliers = cv2.findHomography(starts, ends, cv2.RANSAC, max(grey.shape) / 160)
    if homography is None or inliers.sum() < _OPTIONS.min_matches:
        return None
    hull = cv2.convexHull(starts[inliers[:, 0] > 0].astype(np.float32))
    return homography if cv2.contourArea(hull) > min_coverage * grey.size else None


def filmed_frames(footage: Footage, last: int) -> range:
    """The frames up to `last` that have a picture: a camera may start late, or stop early."""
    shown = (frame for frame in range(1, last + 1) if footage.index(frame) is not None)
    if (first := next(shown, None)) is None:
        return range(0)
    return range(first, next(f for f in range(last, 0, -1) if footage.index(f) is not None) + 1)


def background_moves(footage: Footage, last: int) -> bool:
    """Whether the camera has moved by frame `last`, judged from thumbnails of a few frames."""

    def measure() -> dict[str, Any]:
        return {"moves": np.array(_background_moves(footage, last))}

    return bool(cached(footage.view, ("moves", last), measure)["moves"])


def _background_moves(footage: Footage, last: int) -> bool:
    view = footage.view
    if view.video is None:
        return False
    factor = max(1, max(view.camera.size) // _OPTIONS.min_thumbnail_size)
    if len(filmed := filmed_frames(footage, last)) < 2:
        return False
    frames = {filmed[min(_OPTIONS.early_frame, len(filmed)) - 1]}
    # Reaching a frame means decoding all before it, which is too slow for a studio's many cameras.
    if not (view.masks or view.background) or _has_large_packet(
        view.video, footage.index(filmed[-1])
    ):
        frames |= {
            filmed[(len(filmed) - 1) * k // _OPTIONS.checked_frames]
            for k in range(1, _OPTIONS.checked_frames + 1)
        }

    def thumbnail(frame: int) -> Image | None:
        picture = footage.picture(frame)
        if picture is None:
            return None
        return downsample(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), factor)

    if (first := thumbnail(filmed[0])) is None:
        return False
    pixels = corners(first, None, 120, max(first.shape) / 16)
    later = (thumbnail(frame) for frame in sorted(frames))
    return any(grey is not None and _has_moved(first, grey, pixels) for grey in later)


def _has_moved(first: Image, later: Image, pixels: Floats) -> bool:
    if len(pixels) < _OPTIONS.min_matches:
        return False
    later = cv2.convertScaleAbs(later, alpha=cv2.mean(first)[0] / (cv2.mean(later)[0] + 1e-3))
    ends = track_points(first, later, pixels)
    if (
        np.linalg.norm(ends - pixels, axis=1) < _OPTIONS.min_motion
    ).mean() > _OPTIONS.static_fraction:
        return False
    found = np.flatnonzero(np.isfinite(ends[:, 0]))
    found = found[
        np.linalg.norm(track_points(later, first, ends[found]) - pixels[found], axis=1) < 1
    ]
    homography = _fit_homography(pixels[found], ends[found], first, _OPTIONS.min_coverage)
    if homography is None and (homography := match_homography(first, later)) is None:
        return False
    displacements = cv2.perspectiveTransform(pixels[None], homography)[0] - pixels
    moved = bool(np.median(np.linalg.norm(displacements, axis=1)) > _OPTIONS.min_motion)
    return moved and _homography_fits_better(homography, first, later)


def _homography_fits_better(homography: Floats, first: Image, later: Image) -> bool:
    """Whether the homography aligns the whole picture better than the identity does.

    Against a plain set the only corners are the actor's, and those may fit a homography too.
    """
    flags, size = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, first.shape[::-1]
    warped = cv2.warpPerspective(
        later, homography, size, flags=flags, borderMode=cv2.BORDER_REPLICATE
    )
    error_moving, error_static = (
        cv2.resize(
            cv2.absdiff(first, each).astype(np.float32),
            _OPTIONS.blocks,
            interpolation=cv2.INTER_AREA,
        )
        for each in (warped, later)
    )
    better, worse = (
        (a + _OPTIONS.block_noise < 0.8 * b).mean()
        for a, b in ((error_moving, error_static), (error_static, error_moving))
    )
    return bool(better > max(_OPTIONS.min_coverage, 3 * worse))


def _has_large_packet(video: Path, last: int | None) -> bool:
    """Whether any frame took unusually many bytes to encode, as when the camera is bumped."""
    if video.is_dir() or len(chapters(video)) > 1:
        return True
    index = video_index(video)
    sizes = index.packet_bytes[: (last or 0) + 1]
    if (index.keys < len(sizes)).any():
        return True  # a key frame hides any jolt, but makes seeking cheap
    return len(sizes) < 2 or bool(
        max(sizes[1:]) > _OPTIONS.packet_size_ratio * np.percentile(sizes[1:], 85)
    )
