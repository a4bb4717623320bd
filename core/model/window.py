"""A window: an ideal pinhole camera that stands where a real one does and looks at the actors.

Footage is resampled into it once a frame. Everything after that works on a small picture, with no
distortion, at a scale that suits the actors whatever the footage's resolution.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ..arrays import Floats, Image
from . import rotations
from .camera import Camera

ACTOR_PIXELS = 340
_BLOCK = 16  # pixels between exact points of the resampling map
_WIDEST = 1.7  # tangent of the half-angle
_BORDER = 2.0  # pixels along the footage's edge that say nothing about outlines
_LARGEST = 1600  # pixels a side


@dataclass(frozen=True, eq=False)
class Window:
    camera: Camera
    matrix: Floats  # (3, 4) world → (x·depth, y·depth, depth)
    size: tuple[int, int]
    focal: float
    pixel: float  # metres per pixel at the actors

    @classmethod
    def around(
        cls, camera: Camera, points: Floats, margin: float, actor: float, detail: int = ACTOR_PIXELS
    ) -> "Window | None":
        """On the visible ones of world points (M, 3), with `margin` metres round them.

        `actor` is an actor's size in metres, which gets at most `detail` pixels. None if the
        camera cannot see any.
        """
        local = camera.to_camera(points)
        near = np.maximum(local[:, 2], 1e-6)
        room = (margin * max(camera.focal) / near)[:, None]
        pixels = camera.project(points)
        seen = (local[:, 2] > 0.1 * actor) & ((pixels > -room) & (pixels < camera.size + room)).all(
            1
        )
        seen &= np.hypot(local[:, 0], local[:, 1]) < camera.lens.valid_radius * near
        if not seen.any():
            return None
        directions = local[seen] / np.linalg.norm(local[seen], axis=1, keepdims=True)
        aim = directions.min(0) + directions.max(0)
        halfway = np.array([np.linalg.norm(aim) + aim[2], aim[1], -aim[0], 0])
        turn = rotations.to_matrix(halfway / np.linalg.norm(halfway))
        local = local[seen] @ turn.T
        depths = np.maximum(local[:, 2:], 0.1 * actor)
        low = np.maximum(((local[:, :2] - margin) / depths).min(0), -_WIDEST)
        high = np.minimum(((local[:, :2] + margin) / depths).max(0), _WIDEST)
        depth = float(np.median(depths))
        focal = min(max(camera.focal), detail * depth / actor, _LARGEST / (high - low).max())
        width, height = (np.ceil((high - low) * focal / _BLOCK) * _BLOCK).astype(int).tolist()
        intrinsic = np.array([[focal, 0, -low[0] * focal], [0, focal, -low[1] * focal], [0, 0, 1]])
        matrix = intrinsic @ turn @ camera.camera_from_world[:3]
        return cls(camera, matrix, (width, height), focal, depth / focal)

    def to_footage(self, pixels: Floats) -> Floats:
        """The window's pixels (..., 2) → the footage's."""
        back = np.linalg.inv(self.matrix[:, :3])
        return self.camera.project(self.camera.position + pixels @ back[:, :2].T + back[:, 2])

    def planes(self, pixels: Floats, normals: Floats) -> Floats:
        """(N, 4): the planes that are seen as lines through pixels (N, 2), across normals (N, 2).

        plane · (X, 1) is X's distance in metres from the pixel's ray, along the normal.
        """
        lines = np.column_stack([normals, -(normals * pixels).sum(1)])
        return lines @ (self.matrix / self.focal)

    @cached_property
    def _grid(self) -> Floats:
        """(h, w, 2) float32: where the middle of each block of pixels is in the footage."""
        places = self.to_footage(_block_centres(self.size))
        return np.clip(places, -3e4, 3e4).astype(np.float32)

    @cached_property
    def filmed(self) -> Image:
        """(H, W): 255 where the footage has a picture, else 0."""
        far = np.subtract(self.camera.size, 1 + _BORDER)
        if (self._grid >= _BORDER).all() and (self._grid <= far).all():
            return np.full(self.size[::-1], 255, np.uint8)
        return cv2.inRange(_enlarged(self._grid), np.full(2, _BORDER), far)

    @cached_property
    def _sampling(self) -> tuple[tuple[slice, slice], int, tuple[Floats, Floats]]:
        """The part of the footage used, how much it is shrunk first, and the maps into it."""
        shrink = max(1, round(max(self.camera.focal) / self.focal - 0.2))
        used = self._grid.reshape(-1, 2).T.copy()
        low = np.clip(used.min(1), 0, np.subtract(self.camera.size, shrink)).astype(int)
        high = np.clip(used.max(1), low + shrink, self.camera.size).astype(int)
        high -= (high - low) % shrink
        where = _enlarged(((self._grid + 0.5 - low) / shrink - 0.5).astype(np.float32))
        maps = cv2.convertMaps(where, None, cv2.CV_16SC2)  # type: ignore[call-overload]
        return np.s_[low[1] : high[1], low[0] : high[0]], shrink, maps

    def resample(self, picture: Image, grey: bool = False, step: int = 1) -> Image:
        """A picture of the footage's size, as the window sees it; `grey` converts one from BGR.

        With a `step`, only every so many pixels are taken.
        """
        part, shrink, maps = self._sampling
        picture = cv2.cvtColor(picture[part], cv2.COLOR_BGR2GRAY) if grey else picture[part]
        if shrink > 1:
            picture = cv2.resize(
                picture, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA
            )
        whole, fraction = (each[::step, ::step] for each in maps)
        return cv2.remap(
            picture, whole, fraction, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )

    def to_picture(self, labels: Image) -> Image:
        """The inverse of `resample` for labels (H, W), with 0 beyond the window."""
        width, height = self.camera.size
        used = self._grid.reshape(-1, 2)
        left, top = np.clip(used.min(0), 0, (width - 1, height - 1)).astype(int)
        right, bottom = np.clip(used.max(0), (left + 1, top + 1), (width, height)).astype(int)
        pixels = _block_centres((right - left + _BLOCK, bottom - top + _BLOCK)) + np.array(
            [left, top]
        )
        rays = self.camera.rays(pixels) @ self.matrix[:, :3].T
        places = np.clip(rays[..., :2] / np.maximum(rays[..., 2:], 1e-6), -3e4, 3e4)
        where = _enlarged(places.astype(np.float32))[: bottom - top, : right - left]
        picture = np.zeros((height, width), np.uint8)
        picture[top:bottom, left:right] = cv2.remap(labels, where, None, cv2.INTER_NEAREST)
        return picture


def _block_centres(size: tuple[int, int]) -> Floats:
    """(h, w, 2). They go one block beyond the picture, so that enlarging never extrapolates."""
    xs, ys = ((np.arange(-1, side // _BLOCK + 1) + 0.5) * _BLOCK - 0.5 for side in size)
    return np.stack(np.meshgrid(xs, ys), axis=-1)


def _enlarged(grid: Floats) -> Floats:
    return cv2.resize(grid, None, fx=_BLOCK, fy=_BLOCK)[_BLOCK:-_BLOCK, _BLOCK:-_BLOCK]
