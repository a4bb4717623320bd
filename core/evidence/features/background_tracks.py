"""Tracks corners of one view's background through its video.

Optical flow gives only the initial guess. Each corner is then aligned with its patch as first seen,
so that tracks do not drift.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image, Ints
from ..frames.footage import Footage
from ..network import person_detector
from ..network.landmark_network import Detection2D, detect_landmarks
from .background_motion import (
    corners,
    downsample,
    downsampled_camera,
    match_homography,
    track_points,
)
from .image_patches import RADIUS, ImagePatches, transfer_warps, translation_warps

MIN_CORNERS = 10  # corners needed to constrain a camera pose


@dataclass(frozen=True)
class BackgroundTrackingOptions:
    """Tuning of `BackgroundTracks`."""

    max_image_size: int = 1100  # pixels along the longer side; larger ones are downsampled
    max_corners: int = 350  # tracked at a time
    min_correlation: float = 0.85  # with its patch; below this a corner is lost
    min_contrast: float = 2.5  # standard deviation of a new patch, in grey levels
    max_stretch: float = 1.6  # factor by which a patch's warp may enlarge or shrink it
    min_tracked_fraction: float = 0.5  # of the corners in one frame; below this, relocalise
    relocalise_interval: int = 8  # frames between attempts, once the background is long lost


_OPTIONS = BackgroundTrackingOptions()


@dataclass(frozen=True, eq=False)
class TrackedPoints:
    """Observations of background points in one picture."""

    points: Ints  # (N,) point ids
    ideal: Floats  # (N, 2) undistorted, on the camera's plane z = 1


class BackgroundTracks:
    """The corners being tracked in one view. Pixels are those of the downsampled `camera`.

    People are excluded by the view's masks, or else, with `find_people`, by the pose network.
    """

    def __init__(self, footage: Footage, find_people: bool) -> None:
        self.footage, self._find_people = footage, find_people
        self._factor = -(-max(footage.view.camera.size) // _OPTIONS.max_image_size)
        self.camera = downsampled_camera(footage.view.camera, self._factor)
        self.grey: Image = np.zeros(self.camera.size[::-1], np.uint8)  # of `frame`
        self.frame = 0  # the last in which the background was seen
        self.points: Ints = np.zeros(0, int)
        self.warps = translation_warps(np.zeros((0, 2)))  # (N, 2, 3) the patches' affine warps
        self.patches = ImagePatches.cut(self.grey, np.zeros((0, 2), int))
        self.people_mask: Image = self.grey.copy()  # not 0 where people were, at the last `find`
        self._people: list[Detection2D] = []

    def ideal(self, pixels: Floats) -> Floats:
        """Pixels (N, 2) → undistorted coordinates on the plane z = 1."""
        return self.camera.lens.undistort((pixels - self.camera.centre) / self.camera.focal)

    def advance(self, frame: int) -> TrackedPoints | None:
        """Track the corners into a later frame. On failure return None, and keep them to retry."""
        if frame <= self.frame or (picture := self.footage.picture(frame)) is None:
            return None
        grey = downsample(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), self._factor)
        grey = cv2.GaussianBlur(grey, (3, 3), 0)
        if self.frame:
            guesses = self.warps.copy()
            guesses[:, :, 2] = track_points(self.grey, grey, self.warps[:, :, 2])
            warps, found = self._align(grey, guesses)
            gap = frame - self.frame
            due = gap < 4 * _OPTIONS.relocalise_interval or gap % _OPTIONS.relocalise_interval == 0
            if found.sum() < _OPTIONS.min_tracked_fraction * len(found) and due:
                warps, found = self._relocalise(grey, warps, found)
            if found.sum() < max(MIN_CORNERS, 0.1 * len(found)):
                return None
            self.warps = warps
            self.keep(found)
        self.grey, self.frame = grey, frame
        return TrackedPoints(self.points, self.ideal(self.warps[:, :, 2]).astype(np.float32))

    def _align(self, grey: Image, guesses: Floats) -> tuple[Floats, Bools]:
        warps, scores = self.patches.align(grey, guesses)
        (a, b), (c, d) = np.moveaxis(warps[:, :, :2], 0, -1)
        similarity, anisotropy = np.hypot(a + d, c - b) / 2, np.hypot(a - d, c + b) / 2
        stretched = (similarity + anisotropy > _OPTIONS.max_stretch) | (
            similarity - anisotropy < 1 / _OPTIONS.max_stretch
        )
        return warps, (scores > _OPTIONS.min_correlation) & ~stretched

    def _relocalise(self, grey: Image, warps: Floats, found: Bools) -> tuple[Floats, Bools]:
        """Align again from a feature-based homography, and return the better result."""
        if (homography := match_homography(self.grey, grey)) is None:
            return warps, found
        guesses = transfer_warps(self.warps, homography)
        warped = cv2.warpPerspective(self.grey, homography, self.camera.size)
        guesses[:, :, 2] = track_points(warped, grey, guesses[:, :, 2])
        new_warps, new_found = self._align(grey, guesses)
        return (new_warps, new_found) if new_found.sum() > found.sum() else (warps, found)

    def keep(self, kept: Bools) -> None:
        """Drop the corners where `kept` (N,) is false."""
        if not kept.all():
            indices = np.flatnonzero(kept)
            self.points, self.warps = self.points[indices], self.warps[indices]
            self.patches = self.patches.take(indices)

    def find(self, actors: Floats, search: bool) -> Floats:
        """New corners (N, 2) clear of the old ones and of people. Corners on people are dropped.

        `actors` (M, 2) are pixels known to be on an actor. With `search`, the person detector looks
        for new people.
        """
        self.people_mask = self._people_mask(actors, search)
        x, y = self.warps[:, :, 2].astype(int).T
        self.keep(self.people_mask[y, x] == 0)
        if len(self.points) > 0.9 * _OPTIONS.max_corners:
            return np.zeros((0, 2))
        spacing, border = (
            max(np.sqrt(self.grey.size / _OPTIONS.max_corners) * 0.6, RADIUS),
            RADIUS + 3,
        )
        allowed = np.zeros_like(self.grey)
        allowed[border:-border, border:-border] = 1
        allowed[self.people_mask > 0] = 0
        for pixel in self.warps[:, :, 2].astype(int).tolist():
            cv2.circle(allowed, pixel, round(spacing), (0,), -1)
        pixels = corners(self.grey, allowed, _OPTIONS.max_corners - len(self.points), spacing)
        squares = (
            self.grey[y - RADIUS : y + RADIUS, x - RADIUS : x + RADIUS]
            for x, y in pixels.astype(int)
        )
        return pixels[
            [cv2.meanStdDev(square)[1][0, 0] > _OPTIONS.min_contrast for square in squares]
        ]

    def add(self, pixels: Floats, points: Ints) -> None:
        """Start tracking corners at `pixels` (N, 2), with the ids `points` (N,)."""
        self.points = np.concatenate([self.points, points])
        self.warps = np.vstack([self.warps, translation_warps(pixels)])
        self.patches = self.patches.joined(ImagePatches.cut(self.grey, pixels.astype(int)))

    def _people_mask(self, actors: Floats, search: bool) -> Image:
        covered = np.zeros_like(self.grey)
        if (mask := self.footage.mask(self.frame)) is not None:
            covered |= downsample(mask, self._factor)
        elif self._find_people and (picture := self.footage.picture(self.frame)) is not None:
            picture = downsample(picture, self._factor)
            detections = [detect_landmarks(picture, person.next_crop) for person in self._people]
            self._people = [
                person for person in detections if person.presence > person_detector.MIN_PRESENCE
            ]
            if search:
                rois = person_detector.search_rois(self.camera.size, 0)
                self._people = person_detector.detect_people(picture, rois, self._people)
            for person in self._people:
                covered |= person.mask((0, 0, *self.camera.size))
        for pixel in np.clip(actors, -1e4, 1e4).astype(int).tolist():
            cv2.circle(covered, pixel, RADIUS, (255,), -1)
        dilation = np.ones((2 * RADIUS + 7,) * 2, np.uint8)
        return cv2.dilate(cv2.compare(covered, 127, cv2.CMP_GT), dilation)
