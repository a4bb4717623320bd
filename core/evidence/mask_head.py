"""The last layers of the pose network's mask, as kernels.

They have eight channels on a large grid. The interpreter, which vectorises over channels, spends
two fifths of the network's time on them; with each channel as a plane they cost a fraction of it.
Planes (8, H + 2, W + 2) have a border of zeros.
"""

from typing import TypeAlias

import numpy as np

from ..arrays import Floats
from ..kernels import kernel

CHANNELS = 8
# A residual block's depthwise weights (3, 3, 8) and biases, then its pointwise (8, 8) and biases.
Block: TypeAlias = tuple[Floats, Floats, Floats, Floats]
_ZERO, _SIX = np.float32(0), np.float32(6)


@kernel
def _add_filtered(plane: Floats, y: int, weights: Floats, row: Floats) -> None:
    """Add to `row` (W,) that of a plane under a 3×3 filter."""
    above, level, below = plane[y], plane[y + 1], plane[y + 2]
    (a, b, c), (d, e, f), (g, h, i) = weights[0], weights[1], weights[2]
    for x in range(len(row)):
        row[x] += (
            (a * above[x] + b * above[x + 1] + c * above[x + 2])
            + (d * level[x] + e * level[x + 1] + f * level[x + 2])
            + (g * below[x] + h * below[x + 1] + i * below[x + 2])
        )


@kernel
def _residual(planes: Floats, block: Block) -> None:
    """x ← relu6(x + pointwise(relu6(depthwise(x)))), in place: each row is written a row late."""
    depthwise, depthwise_bias, pointwise, bias = block
    height, width = planes.shape[1] - 2, planes.shape[2] - 2
    filtered = np.empty((2, CHANNELS, width), np.float32)
    for y in range(height + 1):
        for c in range(CHANNELS if y < height else 0):
            row = filtered[y % 2, c]
            row[:] = depthwise_bias[c]
            _add_filtered(planes[c], y, depthwise[:, :, c], row)
            for x in range(width):
                row[x] = min(max(row[x], _ZERO), _SIX)
        rows = filtered[1 - y % 2]
        for c in range(CHANNELS if y else 0):
            w0, w1, w2, w3, w4, w5, w6, w7 = pointwise[c]
            r0, r1, r2, r3 = rows[0], rows[1], rows[2], rows[3]
            r4, r5, r6, r7 = rows[4], rows[5], rows[6], rows[7]
            out, offset = planes[c, y, 1:], bias[c]
            for x in range(width):
                total = out[x] + offset + w0 * r0[x] + w1 * r1[x] + w2 * r2[x] + w3 * r3[x]
                total += w4 * r4[x] + w5 * r5[x] + w6 * r6[x] + w7 * r7[x]
                out[x] = min(max(total, _ZERO), _SIX)


@kernel
def _double(planes: Floats, out: Floats) -> None:
    """Bilinear, with pixel centres at the halves and the edges repeated."""
    height, width = planes.shape[1] - 2, planes.shape[2] - 2
    near, far = np.float32(0.75), np.float32(0.25)
    blend = np.empty(width + 2, np.float32)
    for c in range(CHANNELS):
        for y in range(2 * height):
            own = planes[c, y // 2 + 1]
            other = planes[c, min(max(y // 2 + 2 * (y % 2), 1), height)]
            for x in range(width + 2):
                blend[x] = near * own[x] + far * other[x]
            blend[0], blend[width + 1] = blend[1], blend[width]
            row = out[c, y + 1]
            for x in range(width):
                row[2 * x + 1] = near * blend[x + 1] + far * blend[x]
                row[2 * x + 2] = near * blend[x + 1] + far * blend[x + 2]


@kernel
def _logits(
    features: Floats,
    small: Floats,
    large: Floats,
    blocks: tuple[Block, ...],
    last: tuple[Floats, Floats],
) -> Floats:
    for y in range(features.shape[0]):
        for c in range(CHANNELS):
            for x in range(features.shape[1]):
                small[c, y + 1, x + 1] = features[y, x, c]
    _residual(small, blocks[0])
    _residual(small, blocks[1])
    _double(small, large)
    _residual(large, blocks[2])
    _residual(large, blocks[3])
    weights, bias = last
    out = np.empty((large.shape[1] - 2, large.shape[2] - 2), np.float32)
    for y in range(len(out)):
        out[y] = bias[0]
        for c in range(CHANNELS):
            _add_filtered(large[c], y, weights[:, :, c], out[y])
    return out


class MaskHead:
    """Two residual blocks, a doubling, two more, and a 3×3 convolution. For one thread at a time."""

    def __init__(self, weights: list[Floats], cells: int) -> None:
        """`weights` are the layers' filters and biases in order; `cells` is the mask's side."""
        arrays = [np.array(np.squeeze(each), np.float32, ndmin=1) for each in weights]
        self._blocks = tuple(tuple(arrays[at : at + 4]) for at in range(0, 16, 4))
        self._last = tuple(arrays[16:])
        self._planes = [np.zeros((CHANNELS, n + 2, n + 2), np.float32) for n in (cells // 2, cells)]

    def logits(self, features: Floats) -> Floats:
        """(cells / 2, cells / 2, 8) → (cells, cells)."""
        return _logits(features, *self._planes, self._blocks, self._last)  # type: ignore[arg-type, call-arg]
