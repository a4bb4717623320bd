"""Finds the corners of a chessboard or a ChArUco board in a picture."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import cv2
import numpy as np

from ...arrays import Floats, Image
from ...job.job import Board


@dataclass(frozen=True)
class BoardDetectionOptions:
    """Limits of the search for a board."""

    marker_size: float = 0.72  # of a square; the corners do not depend on it
    min_corners: int = 6  # and markers, for a ChArUco board to count as found
    min_side_corners: int = 3  # for OpenCV to look for a chessboard
    search_size: int = 1280  # pixels along the longer side of the picture that is searched


_OPTIONS = BoardDetectionOptions()

_DICTIONARIES = ("4X4_1000", "5X5_1000", "6X6_1000", "7X7_1000", "ARUCO_ORIGINAL", "APRILTAG_36h11")


@dataclass(frozen=True, eq=False)
class Corners:
    """The board's corners that were detected in one picture."""

    points: Floats  # (N, 3) metres on the board: z = 0, and z points into its printed face
    pixels: Floats  # (N, 2)
    has_markers: bool  # identified by ChArUco markers, so the board's orientation is certain


class BoardFinder:
    """A detector for one video. It infers the kind of board, its markers and its orientation."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._layout: tuple[tuple[int, int], str, bool] | None = None
        self._is_chessboard = False

    def find(self, picture: Image) -> Corners | None:
        """The corners in a BGR picture, or None if it shows no board."""
        grey = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
        if self._layout is None and not self._is_chessboard:
            self._layout = self._recognise(grey)
        if self._layout is not None:
            return self._charuco(grey, self._layout)
        found = self._chessboard(grey)
        self._is_chessboard |= found is not None
        return found

    def _recognise(self, grey: Image) -> tuple[tuple[int, int], str, bool] | None:
        """The ChArUco layout (squares, dictionary, legacy pattern) that gives the most corners."""

        def markers(name: str) -> int:
            return len(cv2.aruco.ArucoDetector(_dictionary(name)).detectMarkers(grey)[0])

        counts = {name: markers(name) for name in _DICTIONARIES}
        name = max(counts, key=counts.__getitem__)
        if counts[name] < _OPTIONS.min_corners:
            return None
        sides = self._board.squares, self._board.squares[::-1]
        layouts = [(squares, name, legacy) for squares, legacy in product(sides, (False, True))]
        found = {layout: self._charuco(grey, layout) for layout in layouts}
        sizes = {layout: len(corners.pixels) for layout, corners in found.items() if corners}
        return max(sizes, key=sizes.__getitem__, default=None)

    def _charuco(self, grey: Image, layout: tuple[tuple[int, int], str, bool]) -> Corners | None:
        (squares, name, legacy), side = layout, self._board.square
        board = cv2.aruco.CharucoBoard(
            squares, side, _OPTIONS.marker_size * side, _dictionary(name)
        )
        board.setLegacyPattern(legacy)  # as OpenCV printed them before 4.6
        pixels, ids, _, _ = cv2.aruco.CharucoDetector(board).detectBoard(grey)
        if (
            ids is None
            or len(ids) < _OPTIONS.min_corners
            or board.checkCharucoCornersCollinear(ids)
        ):
            return None
        points, pixels = board.getChessboardCorners()[ids[:, 0]], pixels[:, 0]
        spacing = np.sort(np.linalg.norm(pixels[:, None] - pixels, axis=-1), axis=1)[:, 1].min()
        homography = cv2.findHomography(points[:, :2], pixels)[0]
        if homography is None:
            return None
        errors = np.linalg.norm(
            cv2.perspectiveTransform(points[None, :, :2], homography)[0] - pixels, axis=1
        )
        if np.median(errors) > 0.15 * spacing:  # the wrong layout
            return None
        return Corners(points.astype(float), _subpixel_corners(grey, pixels, 0.1 * spacing), True)

    def _chessboard(self, grey: Image) -> Corners | None:
        columns, rows = (count - 1 for count in self._board.squares)
        if min(columns, rows) < _OPTIONS.min_side_corners:
            return None
        scale = min(1.0, _OPTIONS.search_size / max(grey.shape))
        small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
        found, pixels = cv2.findChessboardCorners(small, (columns, rows), flags=flags)
        if not found:
            return None
        grid = _oriented(small, pixels.reshape(rows, columns, 2))
        grid = (grid + 0.5) / scale - 0.5
        spacing = min(np.linalg.norm(np.diff(grid, axis=a), axis=-1).min() for a in (0, 1))
        y, x = (1 + np.indices((rows, columns)).reshape(2, -1)) * self._board.square
        points = np.column_stack([x, y, np.zeros_like(x)])
        return Corners(points, _subpixel_corners(grey, grid.reshape(-1, 2), 0.3 * spacing), False)


@cache
def _dictionary(name: str) -> Any:
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{name}"))


def _oriented(grey: Image, grid: Floats) -> Floats:
    """Corners (rows, columns, 2) ordered as seen from the front, the first square being dark."""
    (ax, ay), (bx, by) = grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]
    grid = grid if ax * by > ay * bx else grid[::-1]
    x, y = np.moveaxis(((grid[:-1, :-1] + grid[1:, 1:]) / 2).astype(int), -1, 0)
    even = np.indices(x.shape).sum(axis=0) % 2 == 0
    return grid if grey[y, x][even].mean() < grey[y, x][~even].mean() else grid[::-1, ::-1]


def _subpixel_corners(grey: Image, pixels: Floats, radius: float) -> Floats:
    half = int(np.clip(radius, 2, 8))
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 0.01)
    start = np.ascontiguousarray(pixels, np.float32)
    return cv2.cornerSubPix(grey, start, (half, half), (-1, -1), criteria).astype(float)
