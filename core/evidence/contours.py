"""Sub-pixel points and normals on the edge of a silhouette."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ..arrays import Floats, Image, Ints
from ..kernels import kernel
from ..model.window import Window

SPACING = 4  # pixels between scan lines, for the body's outline too
_RADIUS = 3
_SMOOTH = cv2.getGaussianKernel(2 * _RADIUS + 1, 1.5).ravel()  # normals are taken at this scale
_SLOPE = _SMOOTH * np.arange(_RADIUS, -_RADIUS - 1, -1)
_MOST_POINTS = 4000  # matching packs an index into 12 bits


@dataclass(frozen=True, eq=False)
class Contour:
    pixels: Floats  # (N, 2) in the window
    normals: Floats  # (N, 2) unit, outward
    planes: Floats  # (N, 4): see `Window.planes`
    trust: Floats  # (N,) 0 to 1

    def __len__(self) -> int:
        return len(self.pixels)

    @classmethod
    def joined(cls, parts: Sequence["Contour"]) -> "Contour":
        columns = zip(*(vars(part).values() for part in parts))
        return cls(*(np.concatenate(column)[:_MOST_POINTS] for column in columns))

    def take(self, points: Ints) -> "Contour":
        return Contour(*(values[points] for values in vars(self).values()))


@kernel
def _crossings(cover: Image, known: Image, spacing: int, out: Floats) -> int:
    """Write (x, y, nx, ny) where rows cross the level of one half steeply; return how many."""
    count = 0
    for y in range(spacing, cover.shape[0] - _RADIUS, spacing):
        for x in range(_RADIUS, cover.shape[1] - _RADIUS - 1):
            inside = cover[y, x] > 127
            if inside == (cover[y, x + 1] > 127) or not (known[y, x] and known[y, x + 1]):
                continue
            along = (127.5 - cover[y, x]) / (float(cover[y, x + 1]) - cover[y, x])
            nx = ny = 0.0
            for i in range(2 * _RADIUS + 1):
                for j in range(2 * _RADIUS + 1):
                    row, column = y + i - _RADIUS, x + j - _RADIUS
                    value = (1 - along) * cover[row, column] + along * cover[row, column + 1]
                    nx, ny = (
                        nx + value * _SMOOTH[i] * _SLOPE[j],
                        ny + value * _SLOPE[i] * _SMOOTH[j],
                    )
            if abs(nx) > abs(ny) and (nx > 0) == inside and count < len(out):
                length = (nx * nx + ny * ny) ** 0.5
                out[count, 0], out[count, 1] = x + along, y
                out[count, 2], out[count, 3] = nx / length, ny / length
                count += 1
    return count


def find_contour(silhouette: Image, known: Image, window: Window, step: int = 1) -> Contour:
    """The edge of a soft silhouette (H, W), wherever `known` (H, W) is not 0.

    The two may hold only every `step`-th pixel of the window.
    """
    rows, columns = np.empty((2, 4 * _MOST_POINTS, 4))
    across = _crossings(silhouette, known, SPACING // step, rows)
    down = _crossings(silhouette.T, known.T, SPACING // step, columns)
    found = np.concatenate([rows[:across], columns[:down, [1, 0, 3, 2]]])
    found = found[:: len(found) // _MOST_POINTS + 1]
    pixels, normals = found[:, :2] * step, found[:, 2:].copy()
    return Contour(pixels, normals, window.planes(pixels, normals), np.ones(len(found)))
