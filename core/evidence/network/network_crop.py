"""Rotated square crops of a picture, which are the input of the pose networks."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Floats, Image
from ...body import landmarks
from ...geometry.resampling import grid_pixels, transform_grid, warp

_MARGIN = 1.25  # crop side over the person's diameter, as the network was trained
_RADIUS_SCALE = 1.1  # the crown and the fingertips lie outside the landmarks
# Supersampling positions, in cells from a cell's centre.
_SUBSAMPLE_OFFSETS = ((-0.25, -0.25), (0.25, 0.25), (-0.25, 0.25), (0.25, -0.25))


@dataclass(frozen=True, eq=False)
class NetworkCrop:
    """A square in a picture, rotated and optionally mirrored."""

    centre: Floats  # (2,) pixels
    side: float  # pixels
    angle: float = 0.0  # radians, clockwise on the screen, from the picture's up to the crop's
    mirrored: bool = False

    @classmethod
    def of_circle(cls, hips: Floats, top: Floats) -> "NetworkCrop":
        """For a person inside the circle about `hips` whose highest point is `top`."""
        x, y = top - hips
        return cls(hips, max(2 * _MARGIN * float(np.hypot(x, y)), 8.0), float(np.arctan2(x, -y)))

    def picture_from_grid(self, cells: int) -> Floats:
        """(2, 3): from the pixels of the crop sampled at cells × cells, to the picture's."""
        cos, sin = (function(self.angle) * self.side / cells for function in (math.cos, math.sin))
        flip, grid_centre = -1 if self.mirrored else 1, (cells - 1) / 2
        rows = zip((flip * cos, flip * sin), (-sin, cos), self.centre.tolist(), strict=True)
        return np.array([(a, b, centre - (a + b) * grid_centre) for a, b, centre in rows])

    def to_picture(self, fractions: Floats) -> Floats:
        """(..., 2) from 0 to 1 across the crop → pixels."""
        affine = self.picture_from_grid(1)
        return (fractions - 0.5) @ affine[:, :2].T + affine[:, 2]

    def to_grid(self, pixels: Floats, cells: int) -> Floats:
        """The picture's pixels (..., 2) → those of the crop sampled at cells × cells."""
        affine = cv2.invertAffineTransform(self.picture_from_grid(cells))
        return pixels @ affine[:, :2].T + affine[:, 2]

    def cut(self, picture: Image, cells: int) -> Image:
        """Resample the crop to (cells, cells, ...), black beyond the picture."""
        affine, size, scale = self.picture_from_grid(cells), (cells, cells), self.side / cells
        # Sampling a large crop sparsely would alias, and make the landmarks jitter.
        offsets = ((0.0, 0.0),) if scale <= 1.5 else _SUBSAMPLE_OFFSETS[: 2 if scale <= 3 else 4]
        transforms = (np.column_stack([affine[:, :2], affine @ (*offset, 1)]) for offset in offsets)
        samples = [
            warp(picture, transform_grid(grid_pixels(size), transform), size, black=True)
            for transform in transforms
        ]
        while len(samples) > 1:
            samples = [*samples[2:], cv2.addWeighted(samples[0], 0.5, samples[1], 0.5, 0)]
        return samples[0]


def crop_around(pixels: Floats) -> NetworkCrop:
    """The crop for a person whose 33 landmarks are expected at these pixels (33, 2), upright."""
    hips = pixels[landmarks.HIPS].mean(axis=0)
    radius = _RADIUS_SCALE * np.linalg.norm(pixels - hips, axis=1).max()
    # The thighs get a small weight, which decides "up" when the trunk points at the camera.
    knees = pixels[landmarks.pair("knee")].mean(axis=0)
    up = pixels[landmarks.SHOULDERS].mean(axis=0) - hips + 0.1 * (hips - knees)
    return NetworkCrop.of_circle(hips, hips + up * radius / max(float(np.linalg.norm(up)), 1e-9))
