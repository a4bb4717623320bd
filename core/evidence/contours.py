"""Sub-pixel points and normals on the edge of a silhouette."""

from dataclasses import dataclass

import cv2
import numpy as np

from ..arrays import Floats, Image, Ints
from ..kernels import kernel
from ..model.window import Window

SPACING = 3  # pixels between scan lines, for the body's outline too
_PLACE_BLUR, _NORMAL_BLUR = 0.6, 1.5  # pixels
_MOST_POINTS = 4000  # matching packs an index into 12 bits


@dataclass(frozen=True, eq=False)
class Contour:
    pixels: Floats  # (N, 2) in the window
    normals: Floats  # (N, 2) unit, outward
    planes: Floats  # (N, 4): see `Window.planes`
    trust: Floats  # (N,) 0 to 1

    def __len__(self) -> int:
        return len(self.pixels)

    def take(self, points: Ints) -> "Contour":
        return Contour(*(values[points] for values in vars(self).values()))


@kernel
def _crossings(sharp: Image, smooth: Image, known: Image, spacing: int, out: Floats) -> int:
    """Write (x, y, nx, ny) where rows cross the level of one half steeply; return how many."""
    count = 0
    for y in range(spacing, sharp.shape[0] - 1, spacing):
        for x in range(1, sharp.shape[1] - 2):
            if (sharp[y, x] > 127) == (sharp[y, x + 1] > 127):
                continue
            along = (127.5 - sharp[y, x]) / (float(sharp[y, x + 1]) - sharp[y, x])
            nx = ny = 0.0
            for side in range(2):
                share, at = along if side else 1 - along, x + side
                nx += share * (float(smooth[y, at - 1]) - smooth[y, at + 1])
                ny += share * (float(smooth[y - 1, at]) - smooth[y + 1, at])
            faces_out = (nx > 0) == (sharp[y, x] > 127)
            if (
                abs(nx) > abs(ny)
                and faces_out
                and known[y, x]
                and known[y, x + 1]
                and count < len(out)
            ):
                length = (nx * nx + ny * ny) ** 0.5
                out[count, 0], out[count, 1], out[count, 2], out[count, 3] = (
                    x + along,
                    y,
                    nx / length,
                    ny / length,
                )
                count += 1
    return count


def find_contour(silhouette: Image, known: Image, window: Window) -> Contour:
    """The edge of a soft silhouette (H, W), wherever `known` (H, W) is not 0."""
    sharp = cv2.GaussianBlur(silhouette, (3, 3), _PLACE_BLUR)
    smooth = cv2.GaussianBlur(silhouette, (7, 7), _NORMAL_BLUR)
    rows, columns = np.empty((2, 4 * _MOST_POINTS, 4))
    across = _crossings(sharp, smooth, known, SPACING, rows)
    down = _crossings(
        cv2.transpose(sharp), cv2.transpose(smooth), cv2.transpose(known), SPACING, columns
    )
    found = np.concatenate([rows[:across], columns[:down, [1, 0, 3, 2]]])
    found = found[:: len(found) // _MOST_POINTS + 1]
    pixels, normals = found[:, :2].copy(), found[:, 2:].copy()
    return Contour(pixels, normals, window.planes(pixels, normals), np.ones(len(found)))
