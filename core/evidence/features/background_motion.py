"""Whether, and roughly how, the background of a video moves."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from ...arrays import Floats, Image
from ...geometry.camera import Camera
from ..frames.footage import Footage

_GLANCE = 420  # pixels along the longer side, at least, for noticing motion
_SOON = 5  # the frame by which a hand has shaken
_CHECKS = 6
_MOVED = 0.4  # pixels of a glance
_STILL_SHARE = 0.2  # of the corners; so many do not stay put unless the camera does
_FEWEST = 12
_WIDESPREAD = 0.2  # of the picture; less than this that moves as one may be an actor
_BLOCKS, _NOISE = (12, 12), 0.3  # across a picture; and grey levels in one
_JOLT = 1.5  # times the size of a video's larger packets


def shrunk(picture: Image, factor: int) -> Image:
    """Each `factor` × `factor` pixels as one."""
    if factor == 1:
        return picture
    height, width = (side // factor for side in picture.shape[:2])
    whole = picture[: height * factor, : width * factor]
    return cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)


def shrunk_camera(camera: Camera, factor: int) -> Camera:
    (width, height), (fx, fy), (cx, cy) = camera.size, camera.focal, camera.centre
    return replace(
        camera,
        size=(width // factor, height // factor),
        focal=(fx / factor, fy / factor),
        centre=((cx + 0.5) / factor - 0.5, (cy + 0.5) / factor - 0.5),
    )


def follow(before: Image, after: Image, pixels: Floats, guesses: Floats | None = None) -> Floats:
    """Where pixels (N, 2) of one grey picture went in another; NaN where that is unknown."""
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
    """(N, 2) whole pixels, the strongest first."""
    found = cv2.goodFeaturesToTrack(grey, count, 0.002, spacing, mask=allowed, blockSize=5)
    return np.zeros((0, 2)) if found is None else found[:, 0].astype(float)


def leap(before: Image, after: Image) -> Floats | None:
    """The homography between two grey pictures, however far the background went."""
    orb = cv2.ORB.create(800, fastThreshold=8)
    (old, old_codes), (new, new_codes) = (orb.detectAndCompute(g, None) for g in (before, after))  # type: ignore[call-overload]
    if min(len(old), len(new)) < _FEWEST:
        return None
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(old_codes, new_codes)
    starts = np.array([old[match.queryIdx].pt for match in matches])
    ends = np.array([new[match.trainIdx].pt for match in matches])
    return _as_one(starts, ends, before, _WIDESPREAD / 2)


def _as_one(starts: Floats, ends: Floats, grey: Image, share: float) -> Floats | None:
    """A homography that holds for matches spread over this share of the picture."""
    if len(starts) < _FEWEST:
        return None
    homography, consistent = cv2.findHomography(starts, ends, cv2.RANSAC, max(grey.shape) / 160)
    if homography is None or consistent.sum() < _FEWEST:
        return None
    hull = cv2.convexHull(starts[consistent[:, 0] > 0].astype(np.float32))
    return homography if cv2.contourArea(hull) > share * grey.size else None


def filmed_frames(footage: Footage, last: int) -> range:
    """The frames up to `last` that have a picture: a camera may start late, or stop early."""
    shown = (frame for frame in range(1, last + 1) if footage.index(frame) is not None)
    if (first := next(shown, None)) is None:
        return range(0)
    return range(first, next(f for f in range(last, 0, -1) if footage.index(f) is not None) + 1)


def background_moves(footage: Footage, last: int) -> bool:
    """Whether the camera has left its place by frame `last`, from a glance at a few frames."""
    view = footage.view
    if view.video is None:
        return False
    factor = max(1, max(view.camera.size) // _GLANCE)
    if len(filmed := filmed_frames(footage, last)) < 2:
        return False
    frames = {filmed[min(_SOON, len(filmed)) - 1]}
    # To reach a frame is to decode all before it, which a studio's many cameras cannot afford.
    if not (view.masks or view.background) or _is_eventful(view.video, footage.index(filmed[-1])):
        frames |= {filmed[(len(filmed) - 1) * k // _CHECKS] for k in range(1, _CHECKS + 1)}

    def glance(frame: int) -> Image | None:
        picture = footage.picture(frame)
        if picture is None:
            return None
        return shrunk(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), factor)

    if (first := glance(filmed[0])) is None:
        return False
    pixels = corners(first, None, 120, max(first.shape) / 16)
    later = (glance(frame) for frame in sorted(frames))
    return any(grey is not None and _has_moved(first, grey, pixels) for grey in later)


def _has_moved(first: Image, later: Image, pixels: Floats) -> bool:
    if len(pixels) < _FEWEST:
        return False
    later = cv2.convertScaleAbs(later, alpha=cv2.mean(first)[0] / (cv2.mean(later)[0] + 1e-3))
    ends = follow(first, later, pixels)
    if (np.linalg.norm(ends - pixels, axis=1) < _MOVED).mean() > _STILL_SHARE:
        return False
    found = np.flatnonzero(np.isfinite(ends[:, 0]))
    found = found[np.linalg.norm(follow(later, first, ends[found]) - pixels[found], axis=1) < 1]
    homography = _as_one(pixels[found], ends[found], first, _WIDESPREAD)
    if homography is None and (homography := leap(first, later)) is None:
        return False
    shifts = cv2.perspectiveTransform(pixels[None], homography)[0] - pixels
    far = bool(np.median(np.linalg.norm(shifts, axis=1)) > _MOVED)
    return far and _explains(homography, first, later)


def _explains(homography: Floats, first: Image, later: Image) -> bool:
    """Whether it fits the whole picture better than rest does.

    Against a plain set the only corners are the actor's, and those may well move as one.
    """
    flags, size = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, first.shape[::-1]
    back = cv2.warpPerspective(
        later, homography, size, flags=flags, borderMode=cv2.BORDER_REPLICATE
    )
    moving, resting = (
        cv2.resize(
            cv2.absdiff(first, each).astype(np.float32), _BLOCKS, interpolation=cv2.INTER_AREA
        )
        for each in (back, later)
    )
    better, worse = (
        (a + _NOISE < 0.8 * b).mean() for a, b in ((moving, resting), (resting, moving))
    )
    return bool(better > max(_WIDESPREAD, 3 * worse))


def _is_eventful(video: Path, last: int | None) -> bool:
    """Whether any frame took unusually many bytes to encode, as one does when the camera jolts."""
    if video.is_dir():
        return True
    packets = cv2.VideoCapture(str(video.absolute()), cv2.CAP_FFMPEG, [cv2.CAP_PROP_FORMAT, -1])
    sizes: list[int] = []
    try:
        while len(sizes) <= (last or 0) and (packet := packets.read()[1]) is not None:
            if sizes and packets.get(cv2.CAP_PROP_LRF_HAS_KEY_FRAME):
                return True  # a key frame hides any jolt, but makes seeking cheap
            sizes.append(packet.size)
    finally:
        packets.release()
    return len(sizes) < 2 or bool(max(sizes[1:]) > _JOLT * np.percentile(sizes[1:], 85))
