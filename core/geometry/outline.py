"""The exact silhouette outline of a projected mesh, by scan lines and without rasterising.

A fold is a contour or boundary edge: one whose triangles' signed coverage does not cancel, so that
crossing it changes the number of layers covering the image. Along a scan line, the outline is where
that number leaves or reaches zero. This holds for any triangle soup, and the scan's cost depends
only on the folds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Image, Ints
from ..jit import gil_kernel, kernel

MIN_DEPTH = 1e-3  # metres; points behind the camera are clamped to this depth
# Not literals, for each of which numba would compile `spans` anew.
ROWS: Any = np.int64(0)
COLUMNS: Any = np.int64(1)
_MIN_GAP = 0.7  # pixels; narrower gaps, which no camera resolves, are closed


@dataclass(frozen=True, eq=False)
class Topology:
    """A mesh's triangles and edges. Unsigned, so that kernels skip the negative-index test."""

    triangles: Ints  # (T, 3)
    edges: Ints  # (E, 2) the lower vertex first
    triangle_edges: Ints  # (T, 3) the edge from each corner to the next

    @classmethod
    def of(cls, triangles: Ints) -> "Topology":
        ends = np.stack([triangles, np.roll(triangles, -1, axis=1)]).astype(np.int64)
        keys, inverse = np.unique(ends.min(0) << 32 | ends.max(0), return_inverse=True)
        edges = np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1)
        arrays = (triangles, edges, inverse.reshape(-1, 3))
        return cls(*(np.array(array, np.uint32, order="C") for array in arrays))

    @property
    def arrays(self) -> tuple[Ints, Ints, Ints]:
        return self.triangles, self.edges, self.triangle_edges


@dataclass(frozen=True, eq=False)
class Outline:
    """Samples on a mesh's outline in one ROI camera."""

    pixels: Floats  # (N, 2)
    normals: Floats  # (N, 2) unit, outward
    depths: Floats  # (N,) metres
    ends: Ints  # (N, 2) the vertices of the edge that a sample lies on
    along: Floats  # (N,) 0 at the first, 1 at the second

    def __len__(self) -> int:
        return len(self.depths)

    def take(self, samples: Ints) -> "Outline":
        return Outline(*(values[samples] for values in vars(self).values()))


@gil_kernel
def project(points: Floats, matrix: Floats) -> Floats:
    """World points (M, 3) through a 3×4 projection → (M, 3): x and y in pixels, and depth."""
    out = np.empty((len(points), 3))
    for v in range(len(points)):
        x, y, z = points[v, 0], points[v, 1], points[v, 2]
        depth = matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3]
        out[v, 2] = max(depth, MIN_DEPTH)
        inverse = 1 / out[v, 2]
        for r in range(2):
            out[v, r] = (
                matrix[r, 0] * x + matrix[r, 1] * y + matrix[r, 2] * z + matrix[r, 3]
            ) * inverse
    return out


@kernel
def folds(screen: Floats, topology: tuple[Ints, Ints, Ints]) -> Ints:
    """(F, 3): the two ends of each fold, and how many more layers lie on its positive side."""
    triangles, edges, triangle_edges = topology
    layers = np.zeros(len(edges), np.int32)
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        area = (screen[b, 0] - screen[a, 0]) * (screen[c, 1] - screen[a, 1])
        area -= (screen[b, 1] - screen[a, 1]) * (screen[c, 0] - screen[a, 0])
        side = np.int32(2 * (area > 0) - 1)
        layers[triangle_edges[t, 0]] += side * (2 * (a < b) - 1)
        layers[triangle_edges[t, 1]] += side * (2 * (b < c) - 1)
        layers[triangle_edges[t, 2]] += side * (2 * (c < a) - 1)
    out, count = np.empty((len(edges) + 1, 3), np.int32), 0
    for e in range(len(edges)):
        out[count, 0], out[count, 1], out[count, 2] = edges[e, 0], edges[e, 1], layers[e]
        count += layers[e] != 0
    return out[:count]


@kernel
def spans(
    screen: Floats, edges: Ints, axis: int, spacing: float, lines: int
) -> tuple[Ints, Floats]:
    """The covered intervals of scan lines that run along `axis`, `spacing` pixels apart.

    `edges` are the mesh's `folds`. Returns (S, 3): the line, the fold that opens the interval and
    the one that closes it; and (S, 2): its start and end along `axis`, in pixels.
    """
    across = 1 - axis
    starts, total = np.zeros(lines + 2, np.int32), 0
    crossed, count = np.empty((len(edges) + 1, 3), np.int32), 0
    for e in range(len(edges)):
        a, b = screen[np.uint32(edges[e, 0]), across], screen[np.uint32(edges[e, 1]), across]
        first = int(min(max(np.ceil(min(a, b) / spacing), 0.0), float(lines)))
        last = int(min(max(np.ceil(max(a, b) / spacing), 0.0), float(lines)))
        crossed[count, 0], crossed[count, 1], crossed[count, 2] = e, first, last
        count += last > first
        starts[first + 1] += 1
        starts[last + 1] -= 1
    crossing = 0
    for line in range(lines):  # prefix sums: the index of each line's first crossing
        crossing += starts[line + 1]
        starts[line + 1] = total
        total += crossing
    positions, owners = np.empty(total), np.empty(total, np.int32)
    for k in range(count):
        e = crossed[k, 0]
        i, j = np.uint32(edges[e, 0]), np.uint32(edges[e, 1])
        slope = (screen[j, axis] - screen[i, axis]) / (screen[j, across] - screen[i, across])
        for line in range(crossed[k, 1], crossed[k, 2]):
            free = np.uint32(starts[line + 1])
            positions[free] = screen[i, axis] + slope * (line * spacing - screen[i, across])
            owners[free] = e
            starts[line + 1] += 1
    ends, intervals, count = (
        np.empty((total // 2 + 1, 3), np.int32),
        np.empty((total // 2 + 1, 2)),
        0,
    )
    for line in range(lines):
        for k in range(starts[line] + 1, starts[line + 1]):
            position, owner, slot = positions[k], owners[k], k
            while slot > starts[line] and positions[slot - 1] > position:
                positions[slot], owners[slot] = positions[slot - 1], owners[slot - 1]
                slot -= 1
            positions[slot], owners[slot] = position, owner
        layers = 0
        for k in range(starts[line], starts[line + 1]):
            e = owners[k]
            if layers == 0:
                if (
                    count
                    and ends[count - 1, 0] == line
                    and positions[k] - intervals[count - 1, 1] < _MIN_GAP
                ):
                    count -= 1
                else:
                    ends[count, 0], ends[count, 1], intervals[count, 0] = line, e, positions[k]
            rising = screen[edges[e, 1], across] > screen[edges[e, 0], across]
            layers += edges[e, 2] if rising else -edges[e, 2]
            if layers == 0:
                ends[count, 2], intervals[count, 1] = e, positions[k]
                count += 1
    return ends[:count], intervals[:count]


@kernel
def sample_outline(
    screen: Floats, topology: tuple[Ints, Ints, Ints], spacing: float, width: int, height: int
) -> tuple[Floats, Floats, Floats, Ints, Floats]:
    """The fields of an `Outline`; `outline` for use inside kernels."""
    edges = folds(screen, topology)
    rows = spans(screen, edges, ROWS, spacing, int((height - 1) / spacing) + 1)
    columns = spans(screen, edges, COLUMNS, spacing, int((width - 1) / spacing) + 1)
    capacity = 2 * (len(rows[0]) + len(columns[0]))
    pixels, normals, depths = np.empty((capacity, 2)), np.empty((capacity, 2)), np.empty(capacity)
    vertices, along, n = np.empty((capacity, 2), np.int32), np.empty(capacity), 0
    for axis in range(2):
        ends, intervals = columns if axis else rows
        across = 1 - axis
        for s in range(2 * len(ends)):
            span, closing = s // 2, s % 2
            i, j = edges[ends[span, 1 + closing], 0], edges[ends[span, 1 + closing], 1]
            run, rise = screen[j, axis] - screen[i, axis], screen[j, across] - screen[i, across]
            # The other set of lines crosses a flat edge more squarely.
            if (
                abs(rise) < abs(run)
                or not 0 <= intervals[span, closing] <= (height if axis else width) - 1
            ):
                continue
            pixels[n, axis], pixels[n, across] = intervals[span, closing], ends[span, 0] * spacing
            outward = (1 if (rise > 0) == (closing == 1) else -1) / (run * run + rise * rise) ** 0.5
            normals[n, axis], normals[n, across] = rise * outward, -run * outward
            on_screen = (pixels[n, across] - screen[i, across]) / rise
            depths[n] = 1 / ((1 - on_screen) / screen[i, 2] + on_screen / screen[j, 2])
            vertices[n, 0], vertices[n, 1], along[n] = i, j, on_screen * depths[n] / screen[j, 2]
            n += 1
    return pixels[:n], normals[:n], depths[:n], vertices[:n], along[:n]


def outline(screen: Floats, topology: Topology, spacing: float, size: tuple[int, int]) -> Outline:
    """Samples about `spacing` pixels apart on the outline of projected vertices (M, 3)."""
    return Outline(*sample_outline(screen, topology.arrays, float(spacing), *size))


@kernel
def _cover(screen: Floats, topology: tuple[Ints, Ints, Ints], out: Image) -> None:
    ends, intervals = spans(screen, folds(screen, topology), ROWS, 1.0, len(out))
    for s in range(len(ends)):
        left, right = max(np.ceil(intervals[s, 0]), 0.0), min(intervals[s, 1] + 1, out.shape[1])
        for x in range(int(min(left, out.shape[1])), int(max(right, 0.0))):
            out[ends[s, 0], x] = 255


def cover(screen: Floats, topology: Topology, size: tuple[int, int]) -> Image:
    """(H, W): 255 on the pixels inside the outline of projected vertices (M, 3)."""
    out = np.zeros(size[::-1], np.uint8)
    _cover(screen, topology.arrays, out)
    return out
