"""Optical flow of surface patches, guided by the body model.

Lucas and Kanade's method, with two additions from the model: each patch is warped by the predicted
motion of its piece of surface, and pixels that are not on that piece are left out.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Image, Ints
from ...jit import kernel

_RADIUS = 4  # a patch has (2·radius + 1)² pixels at each level
_MIN_PIXELS = 20  # of a patch that are on its piece of surface
_MAX_ITERATIONS = 6  # per pyramid level
_STEP_TOLERANCE = 0.05  # pixels; iteration stops at a smaller step
_NOISE_SIGMA = 2.0  # grey levels
_PIXELS_PER_MEASUREMENT = 6.0  # resampling and compression correlate their noise
_MAX_RESIDUAL_RATIO = 0.35  # the fraction of a patch's variance that a match may leave


@dataclass(frozen=True, eq=False)
class Tracks:
    """The positions in this picture of points from the previous one."""

    found: Ints  # (N,) indices of the points that were tracked
    pixels: Floats  # (N, 2)
    information: Floats  # (N, 2, 2) the inverse covariance, 1 / pixels²


@kernel
def _track_level(
    before: Image,
    after: Image,
    depths: Floats,
    scale: int,
    starts: Ints,
    base_tolerance: float,
    warps: Floats,
    pixels: Floats,
    information: Floats,
) -> None:
    """Update `pixels` (N, 2) and `information` at one pyramid level, downsampled by `scale`."""
    patch = np.empty((5, (2 * _RADIUS + 1) ** 2), np.float32)
    us, vs, greys, gxs, gys = patch[0], patch[1], patch[2], patch[3], patch[4]
    for i in range(len(starts)):
        information[i] = 0
        x0, y0, n = (starts[i, 0] + scale // 2) // scale, (starts[i, 1] + scale // 2) // scale, 0
        if min(x0, y0) <= _RADIUS or min(before.shape[1] - x0, before.shape[0] - y0) <= _RADIUS + 1:
            continue
        depth, depth_tolerance = (
            depths[starts[i, 1] // 2, starts[i, 0] // 2],
            base_tolerance * scale**0.5,
        )
        a, b, c, d = warps[i, 0, 0], warps[i, 0, 1], warps[i, 1, 0], warps[i, 1, 1]
        mean = mean_x = mean_y = 0.0
        for y in range(y0 - _RADIUS, y0 + _RADIUS + 1):
            for x in range(x0 - _RADIUS, x0 + _RADIUS + 1):
                if abs(depths[y * scale >> 1, x * scale >> 1] - depth) < depth_tolerance:
                    u, v = x - starts[i, 0] / scale, y - starts[i, 1] / scale
                    us[n], vs[n], greys[n] = a * u + b * v, c * u + d * v, before[y, x]
                    gxs[n] = (np.float32(before[y, x + 1]) - np.float32(before[y, x - 1])) / 2
                    gys[n] = (np.float32(before[y + 1, x]) - np.float32(before[y - 1, x])) / 2
                    mean, mean_x, mean_y = mean + greys[n], mean_x + gxs[n], mean_y + gys[n]
                    n += 1
        if n < _MIN_PIXELS:
            continue
        # Subtract the means, so that a change of brightness is not taken for motion.
        xx = xy = yy = variance = 0.0
        for k in range(n):
            greys[k] -= mean / n
            gxs[k] -= mean_x / n
            gys[k] -= mean_y / n
            xx, xy, yy = xx + gxs[k] ** 2, xy + gxs[k] * gys[k], yy + gys[k] ** 2
            variance += greys[k] ** 2
        if variance < n * _NOISE_SIGMA**2:
            continue
        damping = 0.02 * (xx + yy) + n * 0.1
        determinant = (xx + damping) * (yy + damping) - xy * xy
        px, py, residual_sq = pixels[i, 0] / scale, pixels[i, 1] / scale, np.inf
        extent = (_RADIUS + 1) * max(abs(a) + abs(b), abs(c) + abs(d))
        for _ in range(_MAX_ITERATIONS):
            if not (
                extent < px < after.shape[1] - extent - 1
                and extent < py < after.shape[0] - extent - 1
            ):
                residual_sq = np.inf
                break
            along_x = along_y = total = squares = np.float32(0)
            for k in range(n):
                fx, fy = np.float32(px) + us[k], np.float32(py) + vs[k]
                ix, iy = np.uint32(fx), np.uint32(fy)
                jx, jy = ix + np.uint32(1), iy + np.uint32(1)
                fx, fy = fx - np.float32(ix), fy - np.float32(iy)
                top, bottom = np.float32(after[iy, ix]), np.float32(after[jy, ix])
                top += fx * (np.float32(after[iy, jx]) - top)
                bottom += fx * (np.float32(after[jy, jx]) - bottom)
                error = top + fy * (bottom - top) - greys[k]
                along_x, along_y = along_x + gxs[k] * error, along_y + gys[k] * error
                total, squares = total + error, squares + error * error
            residual_sq = max(float(squares - total * total / n), 0.0)
            du = ((yy + damping) * along_x - xy * along_y) / determinant
            dv = ((xx + damping) * along_y - xy * along_x) / determinant
            px, py = px - a * du - b * dv, py - c * du - d * dv
            if abs(du) + abs(dv) < _STEP_TOLERANCE * scale:
                break
        if residual_sq < _MAX_RESIDUAL_RATIO * variance:
            pixels[i, 0], pixels[i, 1] = px * scale, py * scale
            gain = 1 / (
                _PIXELS_PER_MEASUREMENT * (residual_sq / n + _NOISE_SIGMA**2) * (a * d - b * c) ** 2
            )
            information[i, 0, 0] = gain * (d * d * xx - 2 * c * d * xy + c * c * yy)
            information[i, 1, 1] = gain * (b * b * xx - 2 * a * b * xy + a * a * yy)
            information[i, 0, 1] = gain * ((a * d + b * c) * xy - b * d * xx - a * c * yy)
            information[i, 1, 0] = information[i, 0, 1]


def track_patches(
    before: list[Image],
    after: list[Image],
    depths: Floats,
    starts: Ints,
    guesses: Floats,
    warps: Floats,
    depth_tolerance: float,
    levels: tuple[int, ...],
) -> Tracks:
    """Find the patches round `starts` (N, 2) of one pyramid near `guesses` (N, 2) in another.

    Minimises Σ (after(p + A·u) − before(start + u) − b)² over offsets u, for the position p and a
    brightness offset b; A is the patch's entry in `warps` (N, 2, 2). A patch holds the pixels whose
    `depths` (H/2, W/2) are within `depth_tolerance` metres of its centre's. The pyramid `levels`
    are processed in the order given.
    """
    pixels, information = np.array(guesses, float, order="C"), np.zeros((len(starts), 2, 2))
    starts, warps = np.ascontiguousarray(starts, np.int64), np.ascontiguousarray(warps)
    for level in levels:
        _track_level(
            before[level],
            after[level],
            depths,
            1 << level,
            starts,
            depth_tolerance,
            warps,
            pixels,
            information,
        )
    found = np.flatnonzero(information[:, 0, 0] > 0)
    return Tracks(found, pixels[found], information[found])
