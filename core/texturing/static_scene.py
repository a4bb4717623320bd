"""What a fixed camera shows where no actor is, to recognise furniture and background in shots."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ..arrays import Floats, Image
from ..geometry import fast_projection
from ..geometry.camera import Camera
from ..geometry.resampling import transform_grid, warp
from .shots import Shot


@dataclass(frozen=True)
class StaticSceneOptions:
    side: int = 480  # pixels along the plate's longer side
    clearance: float = 0.12  # metres round the vertices of an actor of 1.75 m
    min_pictures: int = 2  # that must show a pixel clear of the actors
    tolerance: float = 9.0  # levels in any channel, within which a pixel is unchanged
    window: float = 0.06  # metres: the side of the smallest unchanged patch that counts


_OPTIONS = StaticSceneOptions()


class StaticScene:
    """A small clean plate: the median of the pictures, each without its actors."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self._shrink = max(round(max(camera.size) / _OPTIONS.side), 1)
        self._pictures: list[Image] = []
        self._clear: list[Image] = []
        self._plate: tuple[Image, Image] | None = None

    def add(self, picture: Image, actors: Sequence[tuple[Floats, float]]) -> int:
        """Keep a picture, given each actor's world points (N, 3) and unit. Returns its number."""
        scale = 1 / self._shrink
        small = cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        clear = np.ones(small.shape[:2], np.uint8)
        for points, unit in actors:
            depths = self._camera.to_camera(points)[:, 2]
            pixels = fast_projection.project(self._camera, points) * scale
            inside = (depths > 0) & ((pixels >= 0) & (pixels < clear.shape[::-1])).all(axis=1)
            if inside.any():
                away = np.ones_like(clear)
                away[tuple(pixels[inside].astype(int).T[::-1])] = 0
                metre = max(self._camera.focal) * scale / np.median(depths[inside])
                distances = cv2.distanceTransform(away, cv2.DIST_L2, 3)
                clear &= distances > _OPTIONS.clearance * unit * metre
        self._pictures.append(small)
        self._clear.append(clear)
        return len(self._pictures) - 1

    def unchanged(self, number: int, shot: Shot) -> Image:
        """(H, W) booleans in the ROI: where that picture shows what is there without the actors."""
        plate, known = self._plate = self._plate or self._median()
        picture, roi = self._pictures[number], shot.roi
        both = (known & self._clear[number])[::4, ::4] > 0
        if both.any():  # the exposure may have changed
            ratios = (picture[::4, ::4][both] + 4.0) / (plate[::4, ::4][both] + 4.0)
            plate = cv2.transform(plate, np.diag(np.median(ratios, axis=0)))
        same = cv2.inRange(cv2.absdiff(picture, plate), np.zeros(3), np.full(3, _OPTIONS.tolerance))
        scale = 1 / self._shrink
        metre = max(self._camera.focal) / roi.focal * scale * shot.pixels(1)
        window = np.ones((2 * max(round(_OPTIONS.window * metre / 2), 1) + 1,) * 2, np.uint8)
        same = cv2.morphologyEx(cv2.medianBlur(same, 3) * known, cv2.MORPH_OPEN, window)
        to_plate = np.array([[scale, 0, (scale - 1) / 2], [0, scale, (scale - 1) / 2]])
        return warp(same, transform_grid(roi.grid, to_plate), roi.size) > 127

    def _median(self) -> tuple[Image, Image]:
        """The plate (h, w, 3), and (h, w): 1 where it is known."""
        clear = np.stack(self._clear, axis=-1)
        counts = clear.sum(axis=-1, dtype=int)
        # Covered pixels sort last.
        values = np.stack(self._pictures, axis=-1) | (255 * (1 - clear))[:, :, None]
        values.sort(kind="stable")
        middle = (np.maximum(counts - 1, 0) // 2)[..., None, None]
        plate = np.take_along_axis(values, middle, axis=-1)[..., 0]
        return plate, (counts >= _OPTIONS.min_pictures).astype(np.uint8)
