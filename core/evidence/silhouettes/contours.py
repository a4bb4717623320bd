"""Sub-pixel points and normals on the edge of a silhouette."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Floats, Image, Ints, Number
from ...geometry.roi_camera import RoiCamera
from ...jit import kernel

SPACING = 4  # pixels between scan lines, for the body's outline too
_RADIUS = 3  # pixels, of the derivative-of-Gaussian filter that gives the normals
_GAUSSIAN = cv2.getGaussianKernel(2 * _RADIUS + 1, 1.5).ravel()
_DERIVATIVE = _GAUSSIAN * np.arange(_RADIUS, -_RADIUS - 1, -1)
_MAX_POINTS = 4000  # per contour; matching packs an index into 12 bits


@dataclass(frozen=True, eq=False)
class Contour:
    """Points sampled on a silhouette's edge."""

    pixels: Floats  # (N, 2) in the ROI
    normals: Floats  # (N, 2) unit, outward
    planes: Floats  # (N, 4): see `RoiCamera.planes`
    weight: Floats  # (N,) 0 to 1

    def __len__(self) -> int:
        return len(self.pixels)

    @classmethod
    def joined(cls, parts: Sequence["Contour"]) -> "Contour":
        """The concatenation of `parts`, truncated to the maximum number of points."""
        columns = zip(*(vars(part).values() for part in parts))
        return cls(*(np.concatenate(column)[:_MAX_POINTS] for column in columns))

    def take(self, points: Ints) -> "Contour":
        return Contour(*(values[points] for values in vars(self).values()))


@kernel
def _crossings(
    cover: Image, valid: Image, spacing: int, axis: int, out: Floats, count: Number
) -> Number:
    """Append (x, y, nx, ny) where rows (`axis` 0) or columns cross the 50 % level.

    Crossings more than 45° from the normal are left to the other axis. Returns the new count.
    """
    (height, width), dx, dy = cover.shape, 1 - axis, axis
    first = -(-_RADIUS // spacing) * spacing  # the first line whose normals fit in the picture
    for y in range(_RADIUS if axis else first, height - _RADIUS - dy, 1 if axis else spacing):
        here, neighbour = cover[y], cover[y + dy, dx:]
        differs = np.uint8(0)
        for x in range(width - 1):  # vectorised, and most rows end here
            differs |= np.uint8(here[x] ^ neighbour[x])
        if differs < 128:
            continue
        for x in range(first if axis else _RADIUS, width - _RADIUS - dx, spacing if axis else 1):
            if (here[x] ^ neighbour[x]) < 128 or not (valid[y, x] and valid[y + dy, x + dx]):
                continue
            fraction = (127.5 - here[x]) / (float(neighbour[x]) - here[x])
            nx = ny = 0.0
            for i in range(2 * _RADIUS + 1):
                row = np.uint32(y + i - _RADIUS)
                for j in range(2 * _RADIUS + 1):
                    column = np.uint32(x + j - _RADIUS)
                    value = (1 - fraction) * cover[row, column]
                    value += fraction * cover[np.uint32(row + dy), np.uint32(column + dx)]
                    nx += value * _GAUSSIAN[i] * _DERIVATIVE[j]
                    ny += value * _DERIVATIVE[i] * _GAUSSIAN[j]
            along_line, across_line = (ny, nx) if axis else (nx, ny)
            if (
                abs(along_line) > abs(across_line)
                and (along_line > 0) == (here[x] > 127)
                and count < len(out)
            ):
                length = (nx * nx + ny * ny) ** 0.5
                out[count, 0], out[count, 1] = x + fraction * dx, y + fraction * dy
                out[count, 2], out[count, 3] = nx / length, ny / length
                count += 1
    return count


@kernel
def _edge_points(cover: Image, valid: Image, step: int) -> tuple[Floats, Floats]:
    crossings, count = np.empty((8 * _MAX_POINTS, 4)), np.int64(0)
    for axis in range(2):
        count = _crossings(cover, valid, SPACING // step, axis, crossings, count)
    stride = count // _MAX_POINTS + 1
    pixels, normals = np.empty((2, (count + stride - 1) // stride, 2))
    for n, c in np.ndindex(pixels.shape):
        pixels[n, c], normals[n, c] = step * crossings[n * stride, c], crossings[n * stride, 2 + c]
    return pixels, normals


def find_contour(silhouette: Image, valid: Image, roi: RoiCamera, step: int = 1) -> Contour:
    """The edge of a soft silhouette (H, W), wherever `valid` (H, W) is not 0.

    The two may hold only every `step`-th pixel of the ROI.
    """
    silhouette, valid = np.ascontiguousarray(silhouette), np.ascontiguousarray(valid)
    pixels, normals = _edge_points(silhouette, valid, step)
    return Contour(pixels, normals, roi.planes(pixels, normals), np.ones(len(pixels)))
