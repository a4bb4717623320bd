"""The last layers of the landmark network's segmentation mask, as numba kernels.

They have eight channels on a large grid. The interpreter, which vectorises over channels, spends
two fifths of the network's time on them; with each channel as a plane they cost a fraction of it.
Planes (8, H + 2, W + 2) have a border of zeros.
"""

from typing import TypeAlias

import numpy as np

from ...arrays import Floats, Number
from ...jit import kernel

CHANNELS = 8  # of every layer
_MASK_SIZE = 256  # side of the mask, in pixels
# A block's depthwise weights (9, 8) and biases (1, 8), then its pointwise (8, 8) and (1, 8).
Block: TypeAlias = tuple[Floats, Floats, Floats, Floats]
_ZERO, _SIX = np.float32(0), np.float32(6)  # the limits of ReLU6


@kernel
def _convolve_at(planes: Floats, c: int, y: int, x: int, weights: tuple[float, ...]) -> Number:
    """One value under a 3×3 filter."""
    total = _ZERO
    for k in range(9):
        total += weights[k] * planes[c, y + k // 3, x + k % 3]
    return total


@kernel
def _filter_weights(w: Floats, c: int) -> tuple[float, ...]:
    """Channel `c`'s 3×3 filter as a tuple, which stays in registers."""
    return w[0, c], w[1, c], w[2, c], w[3, c], w[4, c], w[5, c], w[6, c], w[7, c], w[8, c]


@kernel
def _residual_block(planes: Floats, block: Block) -> None:
    """x ← relu6(x + pointwise(relu6(depthwise(x)))), in place: each row is written a row late."""
    depthwise, depthwise_bias, w, bias = block
    height, width = planes.shape[1] - 2, planes.shape[2] - 2
    rows = np.empty((2, CHANNELS, width), np.float32)
    for y in range(height + 1):
        for c in range(CHANNELS if y < height else 0):
            weights, offset = _filter_weights(depthwise, c), depthwise_bias[0, c]
            for x in range(width):
                rows[y & 1, c, x] = min(
                    max(offset + _convolve_at(planes, c, y, x, weights), _ZERO), _SIX
                )
        for c in range(CHANNELS if y else 0):
            pointwise, offset = (
                (w[c, 0], w[c, 1], w[c, 2], w[c, 3], w[c, 4], w[c, 5], w[c, 6], w[c, 7]),
                bias[0, c],
            )
            for x in range(width):
                total = planes[c, y, x + 1] + offset
                for k in range(CHANNELS):
                    total += pointwise[k] * rows[~y & 1, k, x]
                planes[c, y, x + 1] = min(max(total, _ZERO), _SIX)


@kernel
def _upsample(planes: Floats, out: Floats) -> None:
    """Bilinear 2× upsampling, with half-pixel centres and replicated edges."""
    height, width = planes.shape[1] - 2, planes.shape[2] - 2
    near, far = np.float32(0.75), np.float32(0.25)
    blend = np.empty(width + 2, np.float32)
    for c in range(CHANNELS):
        for y in range(2 * height):
            own, other = y // 2 + 1, min(max(y // 2 + 2 * (y % 2), 1), height)
            for x in range(width + 2):
                blend[x] = near * planes[c, own, x] + far * planes[c, other, x]
            blend[0], blend[width + 1] = blend[1], blend[width]
            for x in range(width):
                out[c, y + 1, 2 * x + 1] = near * blend[x + 1] + far * blend[x]
                out[c, y + 1, 2 * x + 2] = near * blend[x + 1] + far * blend[x + 2]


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
    _residual_block(small, blocks[0])
    _residual_block(small, blocks[1])
    _upsample(small, large)
    _residual_block(large, blocks[2])
    _residual_block(large, blocks[3])
    out = np.full((large.shape[1] - 2, large.shape[2] - 2), last[1][0, 0])
    for y in range(len(out)):
        for c in range(CHANNELS):
            weights = _filter_weights(last[0], c)
            for x in range(out.shape[1]):
                out[y, x] += _convolve_at(large, c, y, x, weights)
    return out


class MaskHead:
    """Two residual blocks, 2× upsampling, two more, and a convolution. Not thread-safe."""

    def __init__(self, weights: list[Floats]) -> None:
        """`weights` are the layers' filters and biases in order."""
        arrays = [each.reshape(-1, min(each.size, CHANNELS)) for each in weights]
        self._blocks = tuple(tuple(arrays[start : start + 4]) for start in range(0, 16, 4))
        self._last = tuple(arrays[16:])
        self._planes = [
            np.zeros((CHANNELS, n + 2, n + 2), np.float32) for n in (_MASK_SIZE // 2, _MASK_SIZE)
        ]

    def logits(self, features: Floats) -> Floats:
        """Features (128, 128, 8) → mask logits (256, 256)."""
        return _logits(features, *self._planes, self._blocks, self._last)  # type: ignore[arg-type, call-arg]
