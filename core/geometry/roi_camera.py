"""A window: an ideal pinhole camera that stands where a real one does and looks at the actors.

Footage is resampled into it once a frame. Everything after that works on a small picture, with no
distortion, at a scale that suits the actors whatever the footage's resolution.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ..arrays import Bools, Floats, Image
from ..jit import gil_kernel
from . import fast_projection
from .camera import Camera
from .resampling import BLOCK, grid_pixels, mapped, shrunk_grey, warp, within

ACTOR_PIXELS = 340

_WIDEST = 1.7  # tangent of the half-angle
_BORDER = 2.0  # pixels along the footage's edge that say nothing about outlines
_NEAREST = 0.1  # of the actor's size, from the camera
_LARGEST = 1600  # pixels a side


@dataclass(frozen=True, eq=False)
class RoiCamera:
    camera: Camera
    matrix: Floats  # (3, 4) world → (x·depth, y·depth, depth)
    size: tuple[int, int]
    focal: float
    pixel: float  # metres per pixel at the actors

    @classmethod
    def around(
        cls, camera: Camera, points: Floats, margin: float, actor: float, detail: int = ACTOR_PIXELS
    ) -> "RoiCamera | None":
        """On the visible ones of world points (M, 3), with `margin` metres round them.

        `actor` is an actor's size in metres, which gets at most `detail` pixels. None if the
        camera cannot see any.
        """
        focal, radius = max(camera.focal), camera.lens.valid_radius
        local = camera.to_camera(points)
        seen = _in_sight(
            local,
            fast_projection.project(camera, points),
            camera.size,
            margin * focal,
            radius,
            _NEAREST * actor,
        )
        if not seen.any():
            return None
        turn, low, high, depth = _aim(local[seen], float(margin), _NEAREST * actor)
        focal = min(focal, detail * depth / actor, _LARGEST / max((high - low).tolist()))
        width, height = (math.ceil(side * focal / BLOCK) * BLOCK for side in (high - low).tolist())
        intrinsic = np.array([[focal, 0, -low[0] * focal], [0, focal, -low[1] * focal], [0, 0, 1]])
        matrix = intrinsic @ turn @ camera.camera_from_world[:3]
        return cls(camera, matrix, (width, height), focal, depth / focal)

    @cached_property
    def _rays(self) -> Floats:
        """(3, 3): from a pixel (x, y, 1) to its direction in the real camera's frame."""
        return _unprojection(self.matrix, np.array(self.camera.camera_from_world, float, order="C"))

    def to_footage(self, pixels: Floats) -> Floats:
        """The window's pixels (..., 2) → the footage's."""
        return fast_projection.project(self.camera, pixels, self._rays)

    def planes(self, pixels: Floats, normals: Floats) -> Floats:
        """(N, 4): the planes that are seen as lines through pixels (N, 2), across normals (N, 2).

        plane · (X, 1) is X's distance in metres from the pixel's ray, along the normal.
        """
        return _planes(
            np.ascontiguousarray(pixels, float),
            np.ascontiguousarray(normals, float),
            self.matrix / self.focal,
        )

    @cached_property
    def grid(self) -> Floats:
        """The map into the footage, as `resampling` takes it."""
        return self.to_footage(grid_pixels(self.size))

    @cached_property
    def filmed(self) -> Image:
        """(H, W): 255 where the footage has a picture, else 0."""
        return within(self.grid, self.size, self.camera.size, _BORDER)

    def _used(self, multiple: int) -> tuple[int, int, int, int]:
        """Left, top, right and bottom of the footage that is seen; its sides are such multiples."""
        box = []
        for (least, most), side in zip(_extent(self.grid).tolist(), self.camera.size, strict=True):
            low = int(min(max(least - multiple, 0), side - multiple))
            high = int(min(max(most + 2 * multiple, low + multiple), side))
            box.append((low, high - (high - low) % multiple))
        (left, right), (top, bottom) = box
        return left, top, right, bottom

    def resample(self, picture: Image, grey: bool = False, step: int = 1) -> Image:
        """A picture of the footage's size, as the window sees it; `grey` converts one from BGR.

        With a `step`, only every so many pixels are taken, as samples and with no averaging.
        """
        shrink = max(1, round(max(self.camera.focal) / self.focal - 0.2)) if step == 1 else 1
        if shrink == 1 and not grey:
            return warp(picture, self.grid, self.size, step)
        left, top, right, bottom = box = self._used(shrink)
        part = picture[top:bottom, left:right]
        if grey and shrink > 1:
            part = shrunk_grey(np.ascontiguousarray(picture), box, shrink)
        elif grey:
            part = cv2.cvtColor(part, cv2.COLOR_BGR2GRAY)
        else:
            part = cv2.resize(
                part, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA
            )
        inside = np.array([[1, 0, 0.5 - left - shrink / 2], [0, 1, 0.5 - top - shrink / 2]])
        return warp(part, mapped(self.grid, inside / shrink), self.size, step)

    def to_picture(self, labels: Image) -> Image:
        """The inverse of `resample` for labels (H, W), with 0 beyond the window."""
        left, top, right, bottom = self._used(1)
        size = (right - left, bottom - top)
        # Enlarging puts a point in the middle of each block, so the grid starts a block early.
        corner = np.array([left, top]) - (BLOCK + 1) / 2
        pixels = corner + grid_pixels((size[0] + BLOCK, size[1] + BLOCK))
        rays = fast_projection.rays(self.camera, pixels) @ self.matrix[:, :3].T
        places = np.clip(rays[..., :2] / np.maximum(rays[..., 2:], 1e-6), -3e4, 3e4)
        where = cv2.resize(places.astype(np.float32), None, fx=BLOCK, fy=BLOCK)[BLOCK:, BLOCK:]
        picture = np.zeros(self.camera.size[::-1], np.uint8)
        picture[top:bottom, left:right] = cv2.remap(
            labels, where[: size[1], : size[0]], None, cv2.INTER_NEAREST
        )
        return picture


@gil_kernel
def _in_sight(
    local: Floats,
    pixels: Floats,
    size: tuple[int, int],
    region: float,
    radius: float,
    nearest: float,
) -> Bools:
    """(M,) the points that are within `region` / depth pixels of the picture."""
    seen = np.zeros(len(local), np.bool_)
    for i in range(len(local)):
        depth = local[i, 2]
        if depth > nearest and np.hypot(local[i, 0], local[i, 1]) < radius * depth:
            x, y, rim = pixels[i, 0], pixels[i, 1], region / depth
            seen[i] = -rim < x < size[0] + rim and -rim < y < size[1] + rim
    return seen


@gil_kernel
def _aim(local: Floats, margin: float, nearest: float) -> tuple[Floats, Floats, Floats, float]:
    """The least turn to the middle of points (M, 3); then their bounds at z = 1, and mean depth."""
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    for i in range(len(local)):
        length = (local[i, 0] ** 2 + local[i, 1] ** 2 + local[i, 2] ** 2) ** 0.5
        for c in range(3):
            low[c], high[c] = min(low[c], local[i, c] / length), max(high[c], local[i, c] / length)
    x, y, z = low[0] + high[0], low[1] + high[1], low[2] + high[2]
    length = (x * x + y * y + z * z) ** 0.5
    x, y, z = x / length, y / length, z / length
    k = 1 / (1 + z)
    turn = np.array(((1 - k * x * x, -k * x * y, -x), (-k * x * y, 1 - k * y * y, -y), (x, y, z)))
    low, high, total = np.full(2, _WIDEST), np.full(2, -_WIDEST), 0.0
    for i in range(len(local)):
        depth = max(x * local[i, 0] + y * local[i, 1] + z * local[i, 2], nearest)
        total += depth
        for c in range(2):
            place = turn[c, 0] * local[i, 0] + turn[c, 1] * local[i, 1] + turn[c, 2] * local[i, 2]
            low[c] = max(min(low[c], (place - margin) / depth), -_WIDEST)
            high[c] = min(max(high[c], (place + margin) / depth), _WIDEST)
    return turn, low, high, total / len(local)


@gil_kernel
def _planes(pixels: Floats, normals: Floats, matrix: Floats) -> Floats:
    planes = np.empty((len(pixels), 4))
    for i in range(len(pixels)):
        x, y = normals[i, 0], normals[i, 1]
        offset = x * pixels[i, 0] + y * pixels[i, 1]
        for c in range(4):
            planes[i, c] = x * matrix[0, c] + y * matrix[1, c] - offset * matrix[2, c]
    return planes


@gil_kernel
def _unprojection(matrix: Floats, camera_from_world: Floats) -> Floats:
    """R·M⁻¹ for the left 3×3 of each, up to a positive scale: by M's cofactors."""
    out = np.zeros((3, 3))
    for r, c, k in np.ndindex(3, 3, 3):
        i, j, m, n = (c + 1) % 3, (c + 2) % 3, (k + 1) % 3, (k + 2) % 3
        out[r, c] += camera_from_world[r, k] * (
            matrix[i, m] * matrix[j, n] - matrix[i, n] * matrix[j, m]
        )
    return out


@gil_kernel
def _extent(grid: Floats) -> Floats:
    """(2, 2): the least and the most of x, then of y."""
    extent = np.array(((np.inf, -np.inf), (np.inf, -np.inf)))
    for row, column, axis in np.ndindex(grid.shape):
        extent[axis, 0] = min(extent[axis, 0], grid[row, column, axis])
        extent[axis, 1] = max(extent[axis, 1], grid[row, column, axis])
    return extent
