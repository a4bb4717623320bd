"""Anchors image points to the mesh surface seen there, in barycentric coordinates."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Image, Ints
from ...geometry.raster import Raster
from ...jit import gil_kernel, kernel

_MIN_VIEW_COSINE = 0.35  # between a patch's normal and its ray
_MAX_STRETCH = 2.0  # scale factor of a patch's warp between two pictures


@dataclass(frozen=True, eq=False)
class Anchors:
    """Image points, each attached to a triangle of the proxy mesh."""

    pixels: Floats  # (N, 2)
    corners: Ints  # (N, 3) proxy vertices
    shares: Floats  # (N, 3) barycentric coordinates
    inverse_edges: Floats  # (N, 2, 2): from pixel offsets to coordinates along two edges
    kept: Ints  # (N,) indices into the pixels given to `VisibleSurface.anchor`

    def transfer(self, screen: Floats, stride: int) -> tuple[Ints, Floats, Floats]:
        """Transfer the anchors to a picture in which the vertices project to `screen` (P, 3).

        Of those not stretched too much, every `stride`-th is returned: indices (n,), pixels (n, 2)
        and the linear warps (n, 2, 2) of offsets from them.
        """
        return _transfer(screen, self.corners, self.shares, self.inverse_edges, stride)


class VisibleSurface:
    """The visible part of one mesh in an ROI, at half resolution."""

    def __init__(
        self, half: Raster, screen: Floats, triangles: Ints, allowed: Image, pixel: float
    ) -> None:
        """The mesh was drawn first in `half`. `screen` (P, 3) is its vertices at full size, where a
        pixel spans `pixel` metres; `allowed` is 0 where the picture is of no use."""
        self._mesh, self._faces, self._pixel = (screen, triangles), half.faces, pixel
        self.depths = half.depths  # infinite off the mesh
        self.on_actor = _erode_visible(half.faces, len(triangles), allowed, self.depths)

    def anchor(self, pixels: Floats) -> Anchors:
        """Anchor those of the pixels (N, 2) that lie on the mesh, except at grazing angles."""
        pixels = np.ascontiguousarray(pixels, float)
        return Anchors(*_anchor(pixels, self.on_actor, self._faces, self._mesh, self._pixel))


@kernel
def _erode_visible(faces: Ints, count: int, allowed: Image, depths: Floats) -> Image:
    """1 where a cell and its four neighbours show the first `count` faces.

    Sets `depths` to infinity elsewhere.
    """
    height, width = faces.shape
    visible, inner = np.ones((height + 2, width + 2), np.uint8), np.empty((height, width), np.uint8)
    for y in range(height):
        for x in range(width):
            visible[y + 1, x + 1] = (faces[y, x] >= 0) & (faces[y, x] < count) & (allowed[y, x] > 0)
    for y in range(height):
        for x in range(width):
            across = visible[y + 1, x] & visible[y + 1, x + 1] & visible[y + 1, x + 2]
            inner[y, x] = across & visible[y, x + 1] & visible[y + 2, x + 1]
            depths[y, x] = depths[y, x] if inner[y, x] else np.float32(np.inf)
    return inner


@gil_kernel
def _anchor(
    pixels: Floats, on_actor: Image, faces: Ints, mesh: tuple[Floats, Ints], pixel: float
) -> tuple[Floats, Ints, Floats, Floats, Ints]:
    (screen, triangles), capacity, n = mesh, len(pixels), 0
    positions, corners, barycentrics = (
        np.empty((capacity, 2)),
        np.empty((capacity, 3), np.int32),
        np.empty((capacity, 3)),
    )
    inverse_edges, kept = np.empty((capacity, 2, 2)), np.empty(capacity, np.int64)
    for k in range(capacity):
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
        area, tilt_sq = a * d - b * c, ((c * f - e * d) ** 2 + (e * b - a * f) ** 2) / pixel**2
        if not area**2 > _MIN_VIEW_COSINE**2 * (tilt_sq + area**2):
            continue
        positions[n, 0], positions[n, 1], kept[n] = x, y, k
        corners[n, 0], corners[n, 1], corners[n, 2] = i, j, m
        inverse_edges[n, 0, 0], inverse_edges[n, 0, 1] = d / area, -b / area
        inverse_edges[n, 1, 0], inverse_edges[n, 1, 1] = -c / area, a / area
        x, y = x - screen[i, 0], y - screen[i, 1]
        u, v = (d * x - b * y) / area, (a * y - c * x) / area
        weights = (1 - u - v) / screen[i, 2], u / screen[j, 2], v / screen[m, 2]  # for perspective
        for corner in range(3):
            barycentrics[n, corner] = weights[corner] / (weights[0] + weights[1] + weights[2])
        n += 1
    return positions[:n], corners[:n], barycentrics[:n], inverse_edges[:n], kept[:n]


@gil_kernel
def _transfer(
    screen: Floats, corners: Ints, barycentrics: Floats, inverse_edges: Floats, stride: int
) -> tuple[Ints, Floats, Floats]:
    capacity, valid_count, n = len(corners), 0, 0
    chosen, positions, warps = (
        np.empty(capacity, np.int64),
        np.empty((capacity, 2)),
        np.empty((capacity, 2, 2)),
    )
    for k in range(capacity):
        i, j, m, squares = corners[k, 0], corners[k, 1], corners[k, 2], 0.0
        for r in range(2):
            first, second = screen[j, r] - screen[i, r], screen[m, r] - screen[i, r]
            positions[n, r] = (
                screen[i, r] + barycentrics[k, 1] * first + barycentrics[k, 2] * second
            )
            for c in range(2):
                warps[n, r, c] = first * inverse_edges[k, 0, c] + second * inverse_edges[k, 1, c]
                squares += warps[n, r, c] ** 2
        area = warps[n, 0, 0] * warps[n, 1, 1] - warps[n, 0, 1] * warps[n, 1, 0]
        if area > 1 / _MAX_STRETCH and squares < 1 + _MAX_STRETCH**2:
            chosen[n] = k
            n += valid_count % stride == 0
            valid_count += 1
    return chosen[:n], positions[:n], warps[:n]
