"""Finds the corners of a chessboard or a ChArUco board in a picture."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import cv2
import numpy as np

from ...arrays import Floats, Image
from ...job.job import Board

_DICTIONARIES = ("4X4_1000", "5X5_1000", "6X6_1000", "7X7_1000", "ARUCO_ORIGINAL", "APRILTAG_36h11")
_MARKER = 0.72  # of a square; the corners do not depend on it
_FEWEST_CORNERS = 6
_FEWEST_ACROSS = 3  # corners along a side, for OpenCV to look for a chessboard
_SEARCH_PIXELS = 1280  # along the longer side


@dataclass(frozen=True, eq=False)
class Corners:
    places: Floats  # (N, 3) metres on the board: z = 0, and z points into its printed face
    pixels: Floats  # (N, 2)
    marked: bool  # by ChArUco's markers


class BoardFinder:
    """For one video. The kind of board, its markers and which side is its width are found out."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._layout: tuple[tuple[int, int], str, bool] | None = None
        self._plain = False

    def find(self, picture: Image) -> Corners | None:
        grey = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
        if self._layout is None and not self._plain:
            self._layout = self._recognise(grey)
        if self._layout is not None:
            return self._charuco(grey, self._layout)
        found = self._chessboard(grey)
        self._plain |= found is not None
        return found

    def _recognise(self, grey: Image) -> tuple[tuple[int, int], str, bool] | None:
        def markers(name: str) -> int:
            return len(cv2.aruco.ArucoDetector(_dictionary(name)).detectMarkers(grey)[0])

        counts = {name: markers(name) for name in _DICTIONARIES}
        name = max(counts, key=counts.__getitem__)
        if counts[name] < _FEWEST_CORNERS:
            return None
        sides = self._board.squares, self._board.squares[::-1]
        layouts = [(squares, name, old) for squares, old in product(sides, (False, True))]
        found = {layout: self._charuco(grey, layout) for layout in layouts}
        sizes = {layout: len(corners.pixels) for layout, corners in found.items() if corners}
        return max(sizes, key=sizes.__getitem__, default=None)

    def _charuco(self, grey: Image, layout: tuple[tuple[int, int], str, bool]) -> Corners | None:
        (squares, name, old), side = layout, self._board.square
        board = cv2.aruco.CharucoBoard(squares, side, _MARKER * side, _dictionary(name))
        board.setLegacyPattern(old)  # as OpenCV printed them before 4.6
        pixels, ids, _, _ = cv2.aruco.CharucoDetector(board).detectBoard(grey)
        if ids is None or len(ids) < _FEWEST_CORNERS or board.checkCharucoCornersCollinear(ids):
            return None
        places, pixels = board.getChessboardCorners()[ids[:, 0]], pixels[:, 0]
        nearest = np.sort(np.linalg.norm(pixels[:, None] - pixels, axis=-1), axis=1)[:, 1].min()
        flat = cv2.findHomography(places[:, :2], pixels)[0]
        if flat is None:
            return None
        misses = np.linalg.norm(
            cv2.perspectiveTransform(places[None, :, :2], flat)[0] - pixels, axis=1
        )
        if np.median(misses) > 0.15 * nearest:  # the wrong layout
            return None
        return Corners(places.astype(float), _sharpened(grey, pixels, 0.1 * nearest), True)

    def _chessboard(self, grey: Image) -> Corners | None:
        columns, rows = (count - 1 for count in self._board.squares)
        if min(columns, rows) < _FEWEST_ACROSS:
            return None
        shrink = min(1.0, _SEARCH_PIXELS / max(grey.shape))
        small = cv2.resize(grey, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
        flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
        found, pixels = cv2.findChessboardCorners(small, (columns, rows), flags=flags)
        if not found:
            return None
        grid = _oriented(small, pixels.reshape(rows, columns, 2))
        grid = (grid + 0.5) / shrink - 0.5
        nearest = min(np.linalg.norm(np.diff(grid, axis=a), axis=-1).min() for a in (0, 1))
        y, x = (1 + np.indices((rows, columns)).reshape(2, -1)) * self._board.square
        places = np.column_stack([x, y, np.zeros_like(x)])
        return Corners(places, _sharpened(grey, grid.reshape(-1, 2), 0.3 * nearest), False)


@cache
def _dictionary(name: str) -> Any:
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{name}"))


def _oriented(grey: Image, grid: Floats) -> Floats:
    """Corners (rows, columns, 2) as the front shows them, with a dark square after the first."""
    (ax, ay), (bx, by) = grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]
    grid = grid if ax * by > ay * bx else grid[::-1]
    x, y = np.moveaxis(((grid[:-1, :-1] + grid[1:, 1:]) / 2).astype(int), -1, 0)
    even = np.indices(x.shape).sum(axis=0) % 2 == 0
    return grid if grey[y, x][even].mean() < grey[y, x][~even].mean() else grid[::-1, ::-1]


def _sharpened(grey: Image, pixels: Floats, radius: float) -> Floats:
    half = int(np.clip(radius, 2, 8))
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 0.01)
    start = np.ascontiguousarray(pixels, np.float32)
    return cv2.cornerSubPix(grey, start, (half, half), (-1, -1), criteria).astype(float)
