"""Bilinear resampling through a smooth map that is known on a coarse grid.

A grid (h + 1, w + 1, 2) holds where every `BLOCK`-th pixel of the result, from the first to one
beyond the last, lies in the source. No map of the full size is ever made.
"""

import cv2
import numpy as np

from ..arrays import Floats, Image, Ints
from ..kernels import kernel

BLOCK = 16
_FARTHEST = 3e4  # pixels; beyond any picture, and still exact to a hundredth as a float32
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_BYTE = np.uint32(255)


def grid_pixels(size: tuple[int, int]) -> Floats:
    """(h + 1, w + 1, 2): the pixels of a result of this size at which the map is wanted."""
    across, down = (-(-side // BLOCK) + 1 for side in size)
    pixels = np.empty((down, across, 2))
    pixels[..., 0], pixels[..., 1] = BLOCK * np.arange(across), BLOCK * np.arange(down)[:, None]
    return pixels


@kernel
def _map_row(grid: Floats, y: int, xs: Floats, ys: Floats) -> None:
    row, down = y // BLOCK, (y % BLOCK) / BLOCK
    for axis in range(2):
        out = ys if axis else xs
        start = np.float32(0)
        for column in range(grid.shape[1]):
            place = (1 - down) * grid[row, column, axis] + down * grid[row + 1, column, axis]
            end = np.float32(min(_FARTHEST, place) if place > -_FARTHEST else -_FARTHEST)
            if column:
                first, slope = np.uint64(BLOCK * (column - 1)), (end - start) / np.float32(BLOCK)
                for k in range(BLOCK):
                    out[first + np.uint64(k)] = start + slope * np.float32(k)
            start = end


@kernel
def _share(place: float, pixel: float) -> float:
    return max(_ONE - abs(place - pixel), _ZERO)


@kernel
def _warp(
    words: Ints, shape: tuple[int, int], grid: Floats, step: int, black: bool, out: Image
) -> None:
    """`words[i]` is the source's eight bytes from the i-th on: one load gets two whole pixels.

    Each row takes three passes, so that all but the loads are vectorised.
    """
    (height, width), (rows, count, channels) = shape, out.shape
    xs, ys = np.empty((2, BLOCK * (grid.shape[1] - 1)), np.float32)
    starts, (upper, lower) = np.empty(count, np.uint32), np.empty((2, count), np.uint64)
    a, b, c, d = np.empty((4, count), np.float32)
    packed = np.empty(count, np.uint32)
    right, bottom = np.float32(width - 1), np.float32(height - 1)
    pitch, last = np.uint64(width * channels), np.uint64(len(words) - 1)
    for y in range(rows):
        _map_row(grid, y * step, xs, ys)
        for x in range(count if step > 1 else 0):
            xs[x], ys[x] = xs[x * step], ys[x * step]
        for x in range(count):
            u, v = min(max(xs[x], _ZERO), right), min(max(ys[x], _ZERO), bottom)
            left, top = np.int32(min(u, right - _ONE)), np.int32(min(v, bottom - _ONE))
            u, v = (xs[x], ys[x]) if black else (u, v)
            west, east = _share(u, np.float32(left)), _share(u, np.float32(left) + _ONE)
            north, south = _share(v, np.float32(top)), _share(v, np.float32(top) + _ONE)
            a[x], b[x], c[x], d[x] = north * west, north * east, south * west, south * east
            starts[x] = (top * width + left) * channels
        for x in range(count):
            below = starts[x] + pitch
            upper[x] = words[starts[x]]
            # The last few bytes have no word of their own.
            lower[x] = (
                words[below] if below <= last else words[last] >> np.uint64(8) * (below - last)
            )
        packed[:] = 0
        for channel in range(channels):
            near, far = np.uint64(8 * channel), np.uint64(8 * (channel + channels))
            for x in range(count):
                value = a[x] * _byte(upper[x], near) + b[x] * _byte(upper[x], far)
                value += c[x] * _byte(lower[x], near) + d[x] * _byte(lower[x], far)
                packed[x] |= np.uint32(np.uint32(np.int32(value + _HALF)) << np.uint32(near))
        row = out[y].reshape(-1)
        if channels == 1:
            for x in range(count):
                row[x] = packed[x]
        else:
            for x in range(count):
                row[3 * x], row[3 * x + 1] = packed[x], packed[x] >> 8
                row[3 * x + 2] = packed[x] >> 16


@kernel
def _byte(word: int, shift: int) -> float:
    return np.float32(np.int32(np.uint32(word >> shift) & _BYTE))


def warp(
    source: Image, grid: Floats, size: tuple[int, int], step: int = 1, black: bool = False
) -> Image:
    """Every `step`-th pixel of a result of this size, from a picture of one channel or three.

    Beyond the source it is `black`, or else like the source's edge.
    """
    if source.shape[0] < 2 or source.shape[1] < 8:
        border = cv2.BORDER_CONSTANT if black else cv2.BORDER_REPLICATE
        source = cv2.copyMakeBorder(source, 0, 1, 0, 8, border)
    source = np.ascontiguousarray(source)
    words = np.ndarray(source.size - 7, np.uint64, source.data, strides=(1,))
    words.flags.writeable = False  # as some sources are: one compiled version serves all
    width, height = (-(-side // step) for side in size)
    out = np.empty((height, width, *source.shape[2:]), np.uint8)
    _warp(words, source.shape[:2], grid, step, black, out.reshape(height, width, -1))
    return out


@kernel
def _within(grid: Floats, low: float, right: float, bottom: float, out: Image) -> None:
    xs, ys = np.empty((2, BLOCK * (grid.shape[1] - 1)), np.float32)
    for y in range(len(out)):
        _map_row(grid, y, xs, ys)
        for x in range(out.shape[1]):
            out[y, x] = 255 * ((min(xs[x], ys[x]) >= low) & (xs[x] <= right) & (ys[x] <= bottom))


def within(grid: Floats, size: tuple[int, int], source: tuple[int, int], rim: float) -> Image:
    """(H, W): 255 where the map falls at least `rim` pixels inside a source of that size."""
    out = np.empty(size[::-1], np.uint8)
    _within(grid, rim, source[0] - 1.0 - rim, source[1] - 1.0 - rim, out)
    return out
