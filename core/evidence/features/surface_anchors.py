"""Points of a picture, fixed to the surface that was seen there."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Image, Ints
from ...geometry.raster import Raster
from ...jit import gil_kernel, kernel

_SQUARELY = 0.35  # cosine between a patch's normal and its ray
_MOST_STRETCH = 2.0


@dataclass(frozen=True, eq=False)
class Anchors:
    pixels: Floats  # (N, 2)
    corners: Ints  # (N, 3) proxy vertices
    shares: Floats  # (N, 3)
    unscreen: Floats  # (N, 2, 2): from offsets in the picture to shares of the triangle's sides
    kept: Ints  # (N,) which of the points that were offered

    def carried(self, screen: Floats, stride: int) -> tuple[Ints, Floats, Floats]:
        """With the vertices projected at `screen` (P, 3): every `stride`-th anchor that is not much
        stretched (n,), where it is (n, 2), and how offsets from it are warped (n, 2, 2)."""
        return _carry(screen, self.corners, self.shares, self.unscreen, stride)


class SeenSurface:
    """Where a window shows one mesh, at half its size."""

    def __init__(
        self, half: Raster, screen: Floats, triangles: Ints, allowed: Image, pixel: float
    ) -> None:
        """The mesh was drawn first in `half`. `screen` (P, 3) is its vertices at full size, where a
        pixel spans `pixel` metres; `allowed` is 0 where the picture is of no use."""
        self._mesh, self._faces, self._pixel = (screen, triangles), half.faces, pixel
        self.depths = half.depths  # infinite off the mesh
        self.on_actor = _keep_inner(half.faces, len(triangles), allowed, self.depths)

    def anchor(self, pixels: Floats) -> Anchors:
        """Those of the pixels (N, 2) that lie on the mesh, and not where it is seen edge on."""
        pixels = np.ascontiguousarray(pixels, float)
        return Anchors(*_anchor(pixels, self.on_actor, self._faces, self._mesh, self._pixel))


@kernel
def _keep_inner(faces: Ints, count: int, allowed: Image, depths: Floats) -> Image:
    """1 where a cell and its four neighbours show the first `count` faces; other depths go."""
    height, width = faces.shape
    seen, inner = np.ones((height + 2, width + 2), np.uint8), np.empty((height, width), np.uint8)
    for y in range(height):
        for x in range(width):
            seen[y + 1, x + 1] = (faces[y, x] >= 0) & (faces[y, x] < count) & (allowed[y, x] > 0)
    for y in range(height):
        for x in range(width):
            across = seen[y + 1, x] & seen[y + 1, x + 1] & seen[y + 1, x + 2]
            inner[y, x] = across & seen[y, x + 1] & seen[y + 2, x + 1]
            depths[y, x] = depths[y, x] if inner[y, x] else np.float32(np.inf)
    return inner


@gil_kernel
def _anchor(
    pixels: Floats, on_actor: Image, faces: Ints, mesh: tuple[Floats, Ints], pixel: float
) -> tuple[Floats, Ints, Floats, Floats, Ints]:
    (screen, triangles), most, n = mesh, len(pixels), 0
    places, corners, shares = (
        np.empty((most, 2)),
        np.empty((most, 3), np.int32),
        np.empty((most, 3)),
    )
    unscreen, kept = np.empty((most, 2, 2)), np.empty(most, np.int64)
    for k in range(most):
        x, y = pixels[k, 0], pixels[k, 1]
        row, column = int((y + 0.5) / 2), int((x + 0.5) / 2)
        if not on_actor[row, column]:
            continue
        face = faces[row, column]
        i, j, m = triangles[face, 0], triangles[face, 1], triangles[face, 2]
        a, c, e = (
            screen[j, 0] - screen[i, 0],
            screen[j, 1] - screen[i, 1],
            screen[j, 2] - screen[i, 2],
        )
        b, d, f = (
            screen[m, 0] - screen[i, 0],
            screen[m, 1] - screen[i, 1],
            screen[m, 2] - screen[i, 2],
        )
        area, slopes = a * d - b * c, ((c * f - e * d) ** 2 + (e * b - a * f) ** 2) / pixel**2
        if not area**2 > _SQUARELY**2 * (slopes + area**2):
            continue
        places[n, 0], places[n, 1], kept[n] = x, y, k
        corners[n, 0], corners[n, 1], corners[n, 2] = i, j, m
        unscreen[n, 0, 0], unscreen[n, 0, 1] = d / area, -b / area
        unscreen[n, 1, 0], unscreen[n, 1, 1] = -c / area, a / area
        x, y = x - screen[i, 0], y - screen[i, 1]
        u, v = (d * x - b * y) / area, (a * y - c * x) / area
        near = (1 - u - v) / screen[i, 2], u / screen[j, 2], v / screen[m, 2]  # for perspective
        for corner in range(3):
            shares[n, corner] = near[corner] / (near[0] + near[1] + near[2])
        n += 1
    return places[:n], corners[:n], shares[:n], unscreen[:n], kept[:n]


@gil_kernel
def _carry(
    screen: Floats, corners: Ints, shares: Floats, unscreen: Floats, stride: int
) -> tuple[Ints, Floats, Floats]:
    most, usable, n = len(corners), 0, 0
    chosen, places, warps = np.empty(most, np.int64), np.empty((most, 2)), np.empty((most, 2, 2))
    for k in range(most):
        i, j, m, squares = corners[k, 0], corners[k, 1], corners[k, 2], 0.0
        for r in range(2):
            first, second = screen[j, r] - screen[i, r], screen[m, r] - screen[i, r]
            places[n, r] = screen[i, r] + shares[k, 1] * first + shares[k, 2] * second
            for c in range(2):
                warps[n, r, c] = first * unscreen[k, 0, c] + second * unscreen[k, 1, c]
                squares += warps[n, r, c] ** 2
        area = warps[n, 0, 0] * warps[n, 1, 1] - warps[n, 0, 1] * warps[n, 1, 0]
        if area > 1 / _MOST_STRETCH and squares < 1 + _MOST_STRETCH**2:
            chosen[n] = k
            n += usable % stride == 0
            usable += 1
    return chosen[:n], places[:n], warps[:n]
