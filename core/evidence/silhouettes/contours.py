"""Sub-pixel points and normals on the edge of a silhouette."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Floats, Image, Ints, Number
from ...geometry.roi_camera import RoiCamera
from ...jit import kernel

SPACING = 4  # pixels between scan lines, for the body's outline too
_RADIUS = 3
_SMOOTH = cv2.getGaussianKernel(2 * _RADIUS + 1, 1.5).ravel()  # normals are taken at this scale
_SLOPE = _SMOOTH * np.arange(_RADIUS, -_RADIUS - 1, -1)
_MOST_POINTS = 4000  # matching packs an index into 12 bits


@dataclass(frozen=True, eq=False)
class Contour:
    pixels: Floats  # (N, 2) in the window
    normals: Floats  # (N, 2) unit, outward
    planes: Floats  # (N, 4): see `RoiCamera.planes`
    weight: Floats  # (N,) 0 to 1

    def __len__(self) -> int:
        return len(self.pixels)

    @classmethod
    def joined(cls, parts: Sequence["Contour"]) -> "Contour":
        columns = zip(*(vars(part).values() for part in parts))
        return cls(*(np.concatenate(column)[:_MOST_POINTS] for column in columns))

    def take(self, points: Ints) -> "Contour":
        return Contour(*(values[points] for values in vars(self).values()))


@kernel
def _crossings(
    cover: Image, known: Image, spacing: int, axis: int, out: Floats, count: Number
) -> Number:
    """Add (x, y, nx, ny) where rows (`axis` 0) or columns cross the level of one half steeply."""
    (height, width), dx, dy = cover.shape, 1 - axis, axis
    first = -(-_RADIUS // spacing) * spacing  # the first line whose normals fit in the picture
    for y in range(_RADIUS if axis else first, height - _RADIUS - dy, 1 if axis else spacing):
        here, beside = cover[y], cover[y + dy, dx:]
        differs = np.uint8(0)
        for x in range(width - 1):  # vectorised, and most rows end here
            differs |= np.uint8(here[x] ^ beside[x])
        if differs < 128:
            continue
        for x in range(first if axis else _RADIUS, width - _RADIUS - dx, spacing if axis else 1):
            if (here[x] ^ beside[x]) < 128 or not (known[y, x] and known[y + dy, x + dx]):
                continue
            along = (127.5 - here[x]) / (float(beside[x]) - here[x])
            nx = ny = 0.0
            for i in range(2 * _RADIUS + 1):
                row = np.uint32(y + i - _RADIUS)
                for j in range(2 * _RADIUS + 1):
                    column = np.uint32(x + j - _RADIUS)
                    value = (1 - along) * cover[row, column]
                    value += along * cover[np.uint32(row + dy), np.uint32(column + dx)]
                    nx += value * _SMOOTH[i] * _SLOPE[j]
                    ny += value * _SLOPE[i] * _SMOOTH[j]
            ahead, aside = (ny, nx) if axis else (nx, ny)
            if abs(ahead) > abs(aside) and (ahead > 0) == (here[x] > 127) and count < len(out):
                length = (nx * nx + ny * ny) ** 0.5
                out[count, 0], out[count, 1] = x + along * dx, y + along * dy
                out[count, 2], out[count, 3] = nx / length, ny / length
                count += 1
    return count


@kernel
def _edge_points(cover: Image, known: Image, step: int) -> tuple[Floats, Floats]:
    found, count = np.empty((8 * _MOST_POINTS, 4)), np.int64(0)
    for axis in range(2):
        count = _crossings(cover, known, SPACING // step, axis, found, count)
    stride = count // _MOST_POINTS + 1
    pixels, normals = np.empty((2, (count + stride - 1) // stride, 2))
    for n, c in np.ndindex(pixels.shape):
        pixels[n, c], normals[n, c] = step * found[n * stride, c], found[n * stride, 2 + c]
    return pixels, normals


def find_contour(silhouette: Image, known: Image, roi: RoiCamera, step: int = 1) -> Contour:
    """The edge of a soft silhouette (H, W), wherever `known` (H, W) is not 0.

    The two may hold only every `step`-th pixel of the window.
    """
    silhouette, known = np.ascontiguousarray(silhouette), np.ascontiguousarray(known)
    pixels, normals = _edge_points(silhouette, known, step)
    return Contour(pixels, normals, roi.planes(pixels, normals), np.ones(len(pixels)))
