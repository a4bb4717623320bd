"""Corners of one view's background, followed through its video.

Optical flow only gives a guess. Each corner is then aligned with the patch as it was first seen, so
that errors do not add up from frame to frame.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image, Ints
from ..frames.footage import Footage
from ..network import person_detector
from ..network.landmark_network import Detection2D, detect_landmarks
from .background_motion import corners, follow, leap, shrunk, shrunk_camera
from .image_patches import RADIUS, ImagePatches, carried, placed_at

FEWEST = 10  # corners that hold a camera
_LONGEST_SIDE = 1100  # pixels; larger pictures are shrunk
_MOST = 350
_ALIKE = 0.85  # the correlation with its patch below which a corner is lost
_LEAST_CONTRAST = 2.5  # grey levels
_MOST_STRETCH = 1.6
_SUDDEN_LOSS = 0.5  # of the corners in one frame
_LONGEST_LEAP = 8  # frames between tries to find a lost background again


@dataclass(frozen=True, eq=False)
class TrackedPoints:
    """Where some points of the set are seen in one picture."""

    points: Ints  # (N,) their numbers
    ideal: Floats  # (N, 2) on the camera's plane z = 1


class BackgroundTracks:
    def __init__(self, footage: Footage, find_people: bool) -> None:
        self.footage, self._find_people = footage, find_people
        self._factor = -(-max(footage.view.camera.size) // _LONGEST_SIDE)
        self.camera = shrunk_camera(footage.view.camera, self._factor)
        self.grey: Image = np.zeros(self.camera.size[::-1], np.uint8)  # of `frame`
        self.frame = 0  # the last in which the background was seen
        self.points: Ints = np.zeros(0, int)
        self.places = placed_at(np.zeros((0, 2)))
        self.patches = ImagePatches.cut(self.grey, np.zeros((0, 2), int))
        self.off_limits: Image = self.grey.copy()  # not 0 where people were, at the last `find`
        self._people: list[Detection2D] = []

    def ideal(self, pixels: Floats) -> Floats:
        return self.camera.lens.undistort((pixels - self.camera.centre) / self.camera.focal)

    def advance(self, frame: int) -> TrackedPoints | None:
        """The corners in a later frame. If they are not there, they are kept for the next."""
        if frame <= self.frame or (picture := self.footage.picture(frame)) is None:
            return None
        grey = shrunk(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), self._factor)
        grey = cv2.GaussianBlur(grey, (3, 3), 0)
        if self.frame:
            guesses = self.places.copy()
            guesses[:, :, 2] = follow(self.grey, grey, self.places[:, :, 2])
            places, found = self._aligned(grey, guesses)
            gap = frame - self.frame
            due = gap < 4 * _LONGEST_LEAP or gap % _LONGEST_LEAP == 0
            if found.sum() < _SUDDEN_LOSS * len(found) and due:
                places, found = self._after_leap(grey, places, found)
            if found.sum() < max(FEWEST, 0.1 * len(found)):
                return None
            self.places = places
            self.keep(found)
        self.grey, self.frame = grey, frame
        return TrackedPoints(self.points, self.ideal(self.places[:, :, 2]).astype(np.float32))

    def _aligned(self, grey: Image, guesses: Floats) -> tuple[Floats, Bools]:
        places, scores = self.patches.align(grey, guesses)
        (a, b), (c, d) = np.moveaxis(places[:, :, :2], 0, -1)
        even, uneven = np.hypot(a + d, c - b) / 2, np.hypot(a - d, c + b) / 2
        stretched = (even + uneven > _MOST_STRETCH) | (even - uneven < 1 / _MOST_STRETCH)
        return places, (scores > _ALIKE) & ~stretched

    def _after_leap(self, grey: Image, places: Floats, found: Bools) -> tuple[Floats, Bools]:
        if (homography := leap(self.grey, grey)) is None:
            return places, found
        guesses = carried(self.places, homography)
        warped = cv2.warpPerspective(self.grey, homography, self.camera.size)
        guesses[:, :, 2] = follow(warped, grey, guesses[:, :, 2])
        again, refound = self._aligned(grey, guesses)
        return (again, refound) if refound.sum() > found.sum() else (places, found)

    def keep(self, kept: Bools) -> None:
        if not kept.all():
            which = np.flatnonzero(kept)
            self.points, self.places = self.points[which], self.places[which]
            self.patches = self.patches.take(which)

    def find(self, actors: Floats, search: bool) -> Floats:
        """New corners (N, 2) clear of the old ones and of people. Corners on people are dropped.

        `actors` (M, 2) are pixels known to be on an actor. With `search`, newcomers are looked for.
        """
        self.off_limits = self._covered(actors, search)
        x, y = self.places[:, :, 2].astype(int).T
        self.keep(self.off_limits[y, x] == 0)
        if len(self.points) > 0.9 * _MOST:
            return np.zeros((0, 2))
        spacing, border = max(np.sqrt(self.grey.size / _MOST) * 0.6, RADIUS), RADIUS + 3
        allowed = np.zeros_like(self.grey)
        allowed[border:-border, border:-border] = 1
        allowed[self.off_limits > 0] = 0
        for pixel in self.places[:, :, 2].astype(int).tolist():
            cv2.circle(allowed, pixel, round(spacing), (0,), -1)
        pixels = corners(self.grey, allowed, _MOST - len(self.points), spacing)
        squares = (
            self.grey[y - RADIUS : y + RADIUS, x - RADIUS : x + RADIUS]
            for x, y in pixels.astype(int)
        )
        return pixels[[cv2.meanStdDev(square)[1][0, 0] > _LEAST_CONTRAST for square in squares]]

    def add(self, pixels: Floats, points: Ints) -> None:
        self.points = np.concatenate([self.points, points])
        self.places = np.vstack([self.places, placed_at(pixels)])
        self.patches = self.patches.joined(ImagePatches.cut(self.grey, pixels.astype(int)))

    def _covered(self, actors: Floats, search: bool) -> Image:
        covered = np.zeros_like(self.grey)
        if (mask := self.footage.mask(self.frame)) is not None:
            covered |= shrunk(mask, self._factor)
        elif self._find_people and (picture := self.footage.picture(self.frame)) is not None:
            picture = shrunk(picture, self._factor)
            followed = [detect_landmarks(picture, person.next_crop) for person in self._people]
            self._people = [
                person for person in followed if person.presence > person_detector.PRESENT
            ]
            if search:
                places = person_detector.windows(self.camera.size, 0)
                self._people = person_detector.detect_people(picture, places, self._people)
            for person in self._people:
                covered |= person.mask((0, 0, *self.camera.size))
        for pixel in np.clip(actors, -1e4, 1e4).astype(int).tolist():
            cv2.circle(covered, pixel, RADIUS, (255,), -1)
        reach = np.ones((2 * RADIUS + 7,) * 2, np.uint8)
        return cv2.dilate(cv2.compare(covered, 127, cv2.CMP_GT), reach)
