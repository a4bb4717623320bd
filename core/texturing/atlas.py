"""UV layouts as texels: which point of the surface each pixel of a texture shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt

from ..arrays import Floats, Image, Ints
from ..jit import kernel


@dataclass(frozen=True)
class AtlasOptions:
    min_size: int = 256  # texels along a side, unless the UVs repeat too often for that
    max_size: int = 2048
    max_texels: int = 1_500_000  # on one mesh
    texels_per_pixel: float = 1.2  # along a line, before the size is rounded to a power of two
    max_overlap: float = 0.05  # fraction of the texels up to which UVs count as not overlapping
    test_size: int = 256  # at which overlaps are measured


_OPTIONS = AtlasOptions()


@dataclass(frozen=True, eq=False)
class SurfacePoints:
    """N points on a mesh."""

    corners: Ints  # (N, 3) vertices
    shares: Floats  # (N, 3) barycentric coordinates

    def __len__(self) -> int:
        return len(self.corners)

    def __getitem__(self, rows: slice | Ints) -> "SurfacePoints":
        return SurfacePoints(*(np.ascontiguousarray(a[rows]) for a in (self.corners, self.shares)))

    @classmethod
    def joined(cls, parts: Sequence["SurfacePoints"]) -> "SurfacePoints":
        return cls(np.vstack([p.corners for p in parts]), np.vstack([p.shares for p in parts]))


@dataclass(frozen=True, eq=False)
class Atlas:
    """The texels of one square image. Where UVs overlap, a pixel has several points."""

    size: int
    pixels: Ints  # (N,) row · size + column; the top row is v = 1
    points: SurfacePoints

    @classmethod
    def of(cls, triangles: Ints, uvs: Floats, size: int) -> "Atlas":
        """For triangles (T, 3) with UVs (T, 3, 2), which repeat outside the unit square."""
        pixels, faces, shares = _texels(uvs, size)
        return cls(size, pixels, SurfacePoints(triangles[faces].astype(np.int32), shares))

    def image(self, colours: Floats, weights: Floats) -> Image:
        """(size, size, 3) from the points' colours (N, 3), averaged where they share a pixel.

        Unused pixels copy the nearest used one, so that filtering shows no seams.
        """
        count = self.size**2
        totals = np.bincount(self.pixels, weights, count)
        sums = np.column_stack([np.bincount(self.pixels, weights * c, count) for c in colours.T])
        image = np.rint(sums / np.maximum(totals, 1e-30)[:, None]).clip(0, 255).astype(np.uint8)
        unused = (totals == 0).reshape(self.size, self.size)
        rows, columns = distance_transform_edt(unused, return_distances=False, return_indices=True)
        return image[rows * self.size + columns]


def uv_area(uvs: Floats) -> float:
    """Of triangles (T, 3, 2), in unit squares."""
    a, b = uvs[:, 1] - uvs[:, 0], uvs[:, 2] - uvs[:, 0]
    return float(np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]).sum(dtype=float) / 2)


def image_size(uvs: Floats, pixels: float) -> int:
    """The side at which triangles (T, 3, 2) keep the detail of so many `pixels` of footage."""
    area = max(uv_area(uvs), 1e-12)
    wanted = np.round(np.log2(_OPTIONS.texels_per_pixel * np.sqrt(max(pixels, 1) / area)))
    affordable = np.floor(np.log2(np.sqrt(_OPTIONS.max_texels / area)))
    return int(min(max(2**wanted, _OPTIONS.min_size), 2**affordable, _OPTIONS.max_size))


def overlap(uvs: Floats) -> float:
    """The fraction of the triangles' (T, 3, 2) texels that are shared; 0 if it is negligible."""
    pixels = _texels(uvs, _OPTIONS.test_size)[0]
    shared = float((np.bincount(pixels)[pixels] > 1).mean()) if len(pixels) else 0.0
    return shared if shared > _OPTIONS.max_overlap else 0.0


def slot_groups(uvs: Floats, slots: Ints) -> list[tuple[int, ...]]:
    """The material slots of each image: all in one, unless their UVs overlap each other's."""
    used = np.unique(slots).tolist()
    covered = [np.unique(_texels(uvs[slots == slot], _OPTIONS.test_size)[0]) for slot in used]
    together = np.concatenate(covered)
    if len(np.unique(together)) == len(together):
        return [tuple(used)]
    return [(slot,) for slot in used]


def _texels(uvs: Floats, size: int) -> tuple[Ints, Ints, Floats]:
    """Each texel's pixel (N,), triangle (N,) and barycentric coordinates (N, 3)."""
    # The small, uneven offsets keep texel centres off the edges of grid-aligned layouts.
    corners = uvs.astype(float) * (size, -size) + (-0.5 + 1.3e-4, size - 0.5 + 2.9e-4)
    count = 0
    for _ in range(2):  # to count, then to fill
        out = np.empty(count, np.int32), np.empty(count, np.int32), np.empty((count, 3), np.float32)
        count = _scan(corners, size, *out)
    return out


@kernel
def _scan(corners: Floats, size: int, pixels: Ints, faces: Ints, shares: Floats) -> int:
    count = 0
    for t in range(len(corners)):
        ax, ay = corners[t, 0, 0], corners[t, 0, 1]
        bx, by = corners[t, 1, 0] - ax, corners[t, 1, 1] - ay
        cx, cy = corners[t, 2, 0] - ax, corners[t, 2, 1] - ay
        area = bx * cy - by * cx
        if abs(area) < 1e-12:
            continue
        left, right = int(np.ceil(ax + min(0.0, bx, cx))), int(np.floor(ax + max(0.0, bx, cx)))
        top, bottom = int(np.ceil(ay + min(0.0, by, cy))), int(np.floor(ay + max(0.0, by, cy)))
        for y in range(top, bottom + 1):
            for x in range(left, right + 1):
                u = ((x - ax) * cy - (y - ay) * cx) / area
                v = ((y - ay) * bx - (x - ax) * by) / area
                if u < 0 or v < 0 or u + v > 1:
                    continue
                if count < len(pixels):
                    pixels[count], faces[count] = y % size * size + x % size, t
                    shares[count, 0], shares[count, 1], shares[count, 2] = 1 - u - v, u, v
                count += 1
    return count
