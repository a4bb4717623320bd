"""A calibrated camera.

Conventions are OpenCV's: x right, y down, z forward, and the centre of the top-left pixel at
(0, 0). The world is Blender's, in metres.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats
from .lenses import Lens


@dataclass(frozen=True, eq=False)
class Camera:
    """Intrinsics, lens distortion and extrinsics."""

    name: str
    size: tuple[int, int]  # width and height, pixels
    focal: tuple[float, float]  # fx and fy, pixels
    centre: tuple[float, float]  # the principal point, pixels
    camera_from_world: Floats  # (4, 4), rigid
    lens: Lens = field(default_factory=Lens)

    @property
    def position(self) -> Floats:
        """(3,) in the world."""
        return -self.camera_from_world[:3, 3] @ self.camera_from_world[:3, :3]

    def to_camera(self, points: Floats) -> Floats:
        """World points (..., 3) in the camera's frame; the last coordinate is the depth."""
        return points @ self.camera_from_world[:3, :3].T + self.camera_from_world[:3, 3]

    def project(self, points: Floats) -> Floats:
        """World points (..., 3) → pixels (..., 2). Meaningless behind the camera."""
        local = self.to_camera(points)
        depths = np.maximum(local[..., 2], 1e-9)
        x, y = self.lens.distort_xy(local[..., 0] / depths, local[..., 1] / depths)
        pixels = np.empty((*np.shape(depths), 2))
        pixels[..., 0] = x * self.focal[0] + self.centre[0]
        pixels[..., 1] = y * self.focal[1] + self.centre[1]
        return pixels

    def rays(self, pixels: Floats) -> Floats:
        """Pixels (..., 2) → unit world directions (..., 3) from `position`."""
        ideal = self.lens.undistort((np.asarray(pixels, float) - self.centre) / self.focal)
        local = np.concatenate([ideal, np.ones_like(ideal[..., :1])], axis=-1)
        local /= np.linalg.norm(local, axis=-1, keepdims=True)
        return local @ self.camera_from_world[:3, :3]
