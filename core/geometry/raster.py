"""A depth buffer for projected meshes."""

import numpy as np

from ..arrays import Floats, Ints
from ..jit import kernel
from .outline import MIN_DEPTH


@kernel
def _draw(screen: Floats, triangles: Ints, first: int, depths: Floats, faces: Ints) -> None:
    height, width = depths.shape
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        ax, ay, az = screen[a, 0], screen[a, 1], screen[a, 2]
        bx, by, bz = screen[b, 0] - ax, screen[b, 1] - ay, screen[b, 2] - az
        cx, cy, cz = screen[c, 0] - ax, screen[c, 1] - ay, screen[c, 2] - az
        area = bx * cy - by * cx
        left = int(np.ceil(max(ax + min(0.0, bx, cx), 0.0)))
        right = int(np.floor(min(ax + max(0.0, bx, cx), width - 1.0)))
        top = int(np.ceil(max(ay + min(0.0, by, cy), 0.0)))
        bottom = int(np.floor(min(ay + max(0.0, by, cy), height - 1.0)))
        if left > right or top > bottom or abs(area) < 1e-12:
            continue
        if az + min(0.0, bz, cz) <= 2 * MIN_DEPTH:
            continue
        ux, uy, vx, vy = cy / area, -cx / area, -by / area, bx / area
        for y in range(top, bottom + 1):
            for x in range(left, right + 1):
                u, v = (x - ax) * ux + (y - ay) * uy, (x - ax) * vx + (y - ay) * vy
                depth = az + u * bz + v * cz
                if (u >= 0) & (v >= 0) & (u + v <= 1) & (depth < depths[y, x]):
                    depths[y, x], faces[y, x] = depth, first + t


class Raster:
    """The nearest triangle and its depth at each pixel centre (H, W); -1 and infinity if none.

    Triangles are numbered consecutively across meshes; `starts` holds each mesh's first index.
    """

    def __init__(self, size: tuple[int, int]) -> None:
        self.depths = np.full(size[::-1], np.inf, np.float32)
        self.faces = np.full(size[::-1], -1, np.int32)
        self.starts = [0]

    def draw(self, screen: Floats, triangles: Ints) -> "Raster":
        """Add a mesh of projected vertices (M, 3)."""
        _draw(screen, triangles, self.starts[-1], self.depths, self.faces)
        self.starts.append(self.starts[-1] + len(triangles))
        return self
