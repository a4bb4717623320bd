"""Bilinear resampling through a smooth map that is sampled on a coarse grid.

A grid (h + 1, w + 1, 2) holds the source coordinates of every `BLOCK`-th pixel of the result, from
the first to one beyond the last. The full-resolution map is never built.
"""

from functools import lru_cache

import cv2
import numpy as np

from ..arrays import Floats, Image, Ints, Number
from ..jit import gil_kernel, kernel

BLOCK = 16  # pixels between grid points; a power of two
_MAX_COORDINATE = 3e4  # pixels; beyond any image, and still exact to a hundredth as a float32
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_BYTE = np.uint32(255)


@lru_cache(maxsize=256)
def grid_pixels(size: tuple[int, int]) -> Floats:
    """(h + 1, w + 1, 2): the pixels of a result of this size at which the map is sampled.

    It is cached: do not write to it.
    """
    across, down = (-(-side // BLOCK) + 1 for side in size)
    pixels = np.empty((down, across, 2))
    pixels[..., 0], pixels[..., 1] = BLOCK * np.arange(across), BLOCK * np.arange(down)[:, None]
    return pixels


@gil_kernel
def transform_grid(grid: Floats, affine: Floats) -> Floats:
    """A grid's points through an affine map (2, 3)."""
    out = np.empty_like(grid)
    for y, x, r in np.ndindex(grid.shape):
        out[y, x, r] = affine[r, 0] * grid[y, x, 0] + affine[r, 1] * grid[y, x, 1] + affine[r, 2]
    return out


@kernel
def _interpolate_rows(grid: Floats, step: int, count: int) -> Floats:
    """(h + 1, 2, count) float32: x and y at every `step`-th pixel along the grid's rows."""
    out = np.empty((len(grid), 2, count), np.float32)
    for row, axis in np.ndindex(len(grid), 2):
        for x in range(count):
            column, along = np.uint32(x * step) // np.uint32(BLOCK), (x * step & BLOCK - 1) / BLOCK
            start = grid[row, column, axis]
            coordinate = start + along * (grid[row, column + np.uint32(1), axis] - start)
            out[row, axis, x] = (
                min(_MAX_COORDINATE, coordinate)
                if coordinate > -_MAX_COORDINATE
                else -_MAX_COORDINATE
            )
    return out


@kernel
def _source_coordinate(lines: Floats, y: int, axis: int, x: int) -> float:
    """The source coordinate of a pixel: vertical interpolation between interpolated rows."""
    row, down = np.uint32(y // BLOCK), np.float32(y % BLOCK / BLOCK)
    return (_ONE - down) * lines[row, axis, x] + down * lines[row + np.uint32(1), axis, x]


@kernel
def _linear_weight(coordinate: Number, pixel: Number) -> Number:
    """The linear interpolation weight of a pixel for a coordinate."""
    return max(_ONE - abs(coordinate - pixel), _ZERO)


@kernel
def _warp(
    words: Ints, shape: tuple[int, ...], grid: Floats, step: int, black: bool, out: Image
) -> None:
    """`words[i]` is the source's eight bytes from the i-th on: one load gets two whole pixels.

    Each row takes several passes, so that all but the loads are vectorised.
    """
    (height, width), (rows, count, channels) = shape, out.shape
    lines, flat = _interpolate_rows(grid, step, count), out.reshape(-1)
    starts, (upper, lower) = np.empty(count, np.uint32), np.empty((2, count), np.uint64)
    xs, ys, a, b, c, d = np.empty((6, count), np.float32)
    right, bottom = np.float32(width - 1), np.float32(height - 1)
    pitch, last = np.uint64(width * channels), np.uint64(len(words) - 1)
    for y in range(rows):
        for x in range(count):
            xs[x], ys[x] = (
                _source_coordinate(lines, y * step, 0, x),
                _source_coordinate(lines, y * step, 1, x),
            )
        for x in range(count):
            u, v = min(max(xs[x], _ZERO), right), min(max(ys[x], _ZERO), bottom)
            left, top = np.int32(min(u, right - _ONE)), np.int32(min(v, bottom - _ONE))
            u, v = (xs[x], ys[x]) if black else (u, v)
            west, east = (
                _linear_weight(u, np.float32(left)),
                _linear_weight(u, np.float32(left) + _ONE),
            )
            north, south = (
                _linear_weight(v, np.float32(top)),
                _linear_weight(v, np.float32(top) + _ONE),
            )
            a[x], b[x], c[x], d[x] = north * west, north * east, south * west, south * east
            starts[x] = (top * width + left) * channels
        for x in range(count):
            below = starts[x] + pitch
            upper[x] = words[starts[x]]
            # The last few bytes have no word of their own.
            lower[x] = (
                words[below] if below <= last else words[last] >> np.uint64(8) * (below - last)
            )
        row = flat[y * count * channels :]
        if channels == 1:
            for x in range(count):
                row[x] = _blend(upper[x], lower[x], (a[x], b[x], c[x], d[x]), 0, 8)
        else:
            for x in range(count):
                weights = a[x], b[x], c[x], d[x]
                row[3 * x] = _blend(upper[x], lower[x], weights, 0, 24)
                row[3 * x + 1] = _blend(upper[x], lower[x], weights, 8, 32)
                row[3 * x + 2] = _blend(upper[x], lower[x], weights, 16, 40)


@kernel
def _blend(upper: int, lower: int, weights: tuple[float, ...], left: int, right: int) -> Number:
    """The weighted sum of the bytes at the bit offsets `left` and `right` of two words."""
    value = weights[0] * _byte(upper, left) + weights[1] * _byte(upper, right)
    value += weights[2] * _byte(lower, left) + weights[3] * _byte(lower, right)
    return np.int32(value + _HALF)


@kernel
def _byte(word: int, shift: int) -> Number:
    return np.float32(np.int32(np.uint32(word >> np.uint64(shift)) & _BYTE))


def warp(
    source: Image, grid: Floats, size: tuple[int, int], step: int = 1, black: bool = False
) -> Image:
    """Every `step`-th pixel of a result of this size, from an image of one channel or three.

    Outside the source, pixels are 0 if `black`, and otherwise replicate the border.
    """
    if source.shape[0] < 2 or source.shape[1] < 8:
        border = cv2.BORDER_CONSTANT if black else cv2.BORDER_REPLICATE
        source = cv2.copyMakeBorder(source, 0, 1, 0, 8, border)
    source = np.ascontiguousarray(source)
    words: Ints = np.ndarray(source.size - 7, np.uint64, source.data, strides=(1,))
    words.flags.writeable = False  # as some sources are: one compiled version serves all
    width, height = (-(-side // step) for side in size)
    out = np.empty((height, width, *source.shape[2:]), np.uint8)
    _warp(words, source.shape[:2], grid, step, black, out.reshape(height, width, -1))
    return out


@kernel
def _within(grid: Floats, low: float, right: float, bottom: float, out: Image) -> None:
    lines = _interpolate_rows(grid, 1, out.shape[1])
    for y in range(len(out)):
        for x in range(out.shape[1]):
            u, v = _source_coordinate(lines, y, 0, x), _source_coordinate(lines, y, 1, x)
            out[y, x] = 255 * ((min(u, v) >= low) & (u <= right) & (v <= bottom))


def inside_source(
    grid: Floats, size: tuple[int, int], source: tuple[int, int], margin: float
) -> Image:
    """(H, W): 255 where the map falls at least `margin` pixels inside a source of that size."""
    out = np.empty(size[::-1], np.uint8)
    low, right, bottom = np.array(
        [margin, source[0] - 1 - margin, source[1] - 1 - margin], np.float32
    )
    _within(grid, low, right, bottom, out)
    return out


@kernel
def downsample_grey(image: Image, box: tuple[int, int, int, int], shrink: int) -> Image:
    """The mean brightness of each `shrink`² pixels in a box of a contiguous BGR image."""
    left, top, right, bottom = box
    out = np.empty(((bottom - top) // shrink, (right - left) // shrink), np.uint8)
    width, gain = out.shape[1] * shrink, np.float32(1 / (256 * shrink**2))
    flat, sums, greys = (
        image.reshape(-1),
        np.empty(3 * width, np.int32),
        np.empty(width, np.int32),
    )
    for y in range(len(out)):
        sums[:] = 0
        for k in range(shrink):
            row = flat[3 * ((top + y * shrink + k) * image.shape[1] + left) :]
            for i in range(3 * width):
                sums[i] += row[i]
        for x in range(width):
            greys[x] = 29 * sums[3 * x] + 150 * sums[3 * x + 1] + 77 * sums[3 * x + 2]
        for k in range(1, shrink):
            for x in range(out.shape[1]):
                greys[np.uint32(x * shrink)] += greys[np.uint32(x * shrink + k)]
        for x in range(out.shape[1]):
            out[y, x] = np.int32(gain * np.float32(greys[np.uint32(x * shrink)]) + _HALF)
    return out
