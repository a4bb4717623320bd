"""The ROI camera: a virtual pinhole camera at a real one's position, aimed at the actors.

Footage is resampled into it once a frame. All later stages work on a small undistorted image, at a
scale that suits the actors whatever the footage's resolution.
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
from .resampling import BLOCK, downsample_grey, grid_pixels, inside_source, transform_grid, warp

ACTOR_PIXELS = 340  # the default maximum of pixels across an actor's size

_MAX_TANGENT = 1.7  # tangent of half the field of view
_BORDER = 2.0  # pixels along the footage's edge that are excluded from outlines
_MIN_RELATIVE_DEPTH = 0.1  # minimum depth, as a fraction of the actor's size
_MAX_SIDE = 1600  # pixels a side


@dataclass(frozen=True, eq=False)
class RoiCamera:
    """A rectified region of interest (ROI) of one real camera."""

    camera: Camera
    matrix: Floats  # (3, 4) world → (x·depth, y·depth, depth)
    size: tuple[int, int]  # width and height, pixels
    focal: float  # pixels
    pixel: float  # metres per pixel at the actors

    @classmethod
    def around(
        cls,
        camera: Camera,
        points: Floats,
        margin: float,
        actor_size: float,
        actor_pixels: int = ACTOR_PIXELS,
    ) -> "RoiCamera | None":
        """The ROI of the visible world points (M, 3), with `margin` metres round them.

        `actor_size` is an actor's size in metres, which gets at most `actor_pixels` pixels.
        Returns None if no point is visible.
        """
        focal, radius = max(camera.focal), camera.lens.valid_radius
        local = camera.to_camera(points)
        visible = _visible(
            local,
            fast_projection.project(camera, points),
            camera.size,
            margin * focal,
            radius,
            _MIN_RELATIVE_DEPTH * actor_size,
        )
        if not visible.any():
            return None
        rotation, low, high, depth = _aim(
            local[visible], float(margin), _MIN_RELATIVE_DEPTH * actor_size
        )
        focal = min(
            focal, actor_pixels * depth / actor_size, _MAX_SIDE / max((high - low).tolist())
        )
        width, height = (math.ceil(side * focal / BLOCK) * BLOCK for side in (high - low).tolist())
        intrinsic = np.array([[focal, 0, -low[0] * focal], [0, focal, -low[1] * focal], [0, 0, 1]])
        matrix = intrinsic @ rotation @ camera.camera_from_world[:3]
        return cls(camera, matrix, (width, height), focal, depth / focal)

    @classmethod
    def from_array(cls, camera: Camera, values: Floats) -> "RoiCamera":
        """The inverse of `to_array`."""
        width, height, focal, pixel = values[12:].tolist()
        matrix = np.array(values[:12]).reshape(3, 4)
        return cls(camera, matrix, (int(width), int(height)), focal, pixel)

    def to_array(self) -> Floats:
        """(16,) the matrix, size, focal length and pixel size, as journals store them."""
        return np.array([*self.matrix.ravel(), *self.size, self.focal, self.pixel])

    @cached_property
    def _rays(self) -> Floats:
        """(3, 3): from a pixel (x, y, 1) to its direction in the real camera's frame."""
        return _unprojection(self.matrix, np.array(self.camera.camera_from_world, float, order="C"))

    def to_footage(self, pixels: Floats) -> Floats:
        """ROI pixels (..., 2) → footage pixels."""
        return fast_projection.project(self.camera, pixels, self._rays)

    def planes(self, pixels: Floats, normals: Floats) -> Floats:
        """(N, 4): the back-projections of the lines through pixels (N, 2) with normals (N, 2).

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
    def valid_mask(self) -> Image:
        """(H, W): 255 where the ROI lies inside the footage, else 0."""
        return inside_source(self.grid, self.size, self.camera.size, _BORDER)

    def _footage_box(self, multiple: int) -> tuple[int, int, int, int]:
        """The ROI's box (left, top, right, bottom) in the footage; `multiple` divides its sides."""
        box = []
        for (minimum, maximum), side in zip(
            _extent(self.grid).tolist(), self.camera.size, strict=True
        ):
            low = int(min(max(minimum - multiple, 0), side - multiple))
            high = int(min(max(maximum + 2 * multiple, low + multiple), side))
            box.append((low, high - (high - low) % multiple))
        (left, right), (top, bottom) = box
        return left, top, right, bottom

    def resample(self, image: Image, grey: bool = False, step: int = 1) -> Image:
        """Warp an image of the footage's size into the ROI; `grey` converts it from BGR.

        With a `step`, only every `step`-th pixel is sampled, with no averaging.
        """
        shrink = max(1, round(max(self.camera.focal) / self.focal - 0.2)) if step == 1 else 1
        if shrink == 1 and not grey:
            return warp(image, self.grid, self.size, step)
        left, top, right, bottom = box = self._footage_box(shrink)
        part = image[top:bottom, left:right]
        if grey and shrink > 1:
            part = downsample_grey(np.ascontiguousarray(image), box, shrink)
        elif grey:
            part = cv2.cvtColor(part, cv2.COLOR_BGR2GRAY)
        else:
            part = cv2.resize(
                part, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA
            )
        inside = np.array([[1, 0, 0.5 - left - shrink / 2], [0, 1, 0.5 - top - shrink / 2]])
        return warp(part, transform_grid(self.grid, inside / shrink), self.size, step)

    def to_picture(self, labels: Image) -> Image:
        """The inverse of `resample` for labels (H, W), with 0 outside the ROI."""
        left, top, right, bottom = self._footage_box(1)
        size = (right - left, bottom - top)
        # Enlarging puts a point in the middle of each block, so the grid starts a block early.
        corner = np.array([left, top]) - (BLOCK + 1) / 2
        pixels = corner + grid_pixels((size[0] + BLOCK, size[1] + BLOCK))
        rays = fast_projection.rays(self.camera, pixels) @ self.matrix[:, :3].T
        positions = np.clip(rays[..., :2] / np.maximum(rays[..., 2:], 1e-6), -3e4, 3e4)
        where = cv2.resize(positions.astype(np.float32), None, fx=BLOCK, fy=BLOCK)[BLOCK:, BLOCK:]
        image = np.zeros(self.camera.size[::-1], np.uint8)
        image[top:bottom, left:right] = cv2.remap(
            labels, where[: size[1], : size[0]], None, cv2.INTER_NEAREST
        )
        return image


@gil_kernel
def _visible(
    local: Floats,
    pixels: Floats,
    size: tuple[int, int],
    margin_at_unit_depth: float,
    radius: float,
    min_depth: float,
) -> Bools:
    """(M,) whether each point is within `margin_at_unit_depth` / depth pixels of the image."""
    visible = np.zeros(len(local), np.bool_)
    for i in range(len(local)):
        depth = local[i, 2]
        if depth > min_depth and np.hypot(local[i, 0], local[i, 1]) < radius * depth:
            x, y, margin = pixels[i, 0], pixels[i, 1], margin_at_unit_depth / depth
            visible[i] = -margin < x < size[0] + margin and -margin < y < size[1] + margin
    return visible


@gil_kernel
def _aim(local: Floats, margin: float, min_depth: float) -> tuple[Floats, Floats, Floats, float]:
    """Aim at camera-space points (M, 3).

    Returns the smallest rotation (3, 3) that centres them, their lower and upper bounds (2,) on the
    plane z = 1, and their mean depth.
    """
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    for i in range(len(local)):
        length = (local[i, 0] ** 2 + local[i, 1] ** 2 + local[i, 2] ** 2) ** 0.5
        for c in range(3):
            low[c], high[c] = min(low[c], local[i, c] / length), max(high[c], local[i, c] / length)
    x, y, z = low[0] + high[0], low[1] + high[1], low[2] + high[2]
    length = (x * x + y * y + z * z) ** 0.5
    x, y, z = x / length, y / length, z / length
    k = 1 / (1 + z)
    rotation = np.array(
        ((1 - k * x * x, -k * x * y, -x), (-k * x * y, 1 - k * y * y, -y), (x, y, z))
    )
    low, high, total = np.full(2, _MAX_TANGENT), np.full(2, -_MAX_TANGENT), 0.0
    for i in range(len(local)):
        depth = max(x * local[i, 0] + y * local[i, 1] + z * local[i, 2], min_depth)
        total += depth
        for c in range(2):
            position = (
                rotation[c, 0] * local[i, 0]
                + rotation[c, 1] * local[i, 1]
                + rotation[c, 2] * local[i, 2]
            )
            low[c] = max(min(low[c], (position - margin) / depth), -_MAX_TANGENT)
            high[c] = min(max(high[c], (position + margin) / depth), _MAX_TANGENT)
    return rotation, low, high, total / len(local)


@gil_kernel
def _planes(pixels: Floats, normals: Floats, matrix: Floats) -> Floats:
    """See `RoiCamera.planes`; `matrix` is the projection divided by the focal length."""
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
    """(2, 2): the minimum and maximum of x, then of y."""
    extent = np.array(((np.inf, -np.inf), (np.inf, -np.inf)))
    for row, column, axis in np.ndindex(grid.shape):
        extent[axis, 0] = min(extent[axis, 0], grid[row, column, axis])
        extent[axis, 1] = max(extent[axis, 1], grid[row, column, axis])
    return extent
