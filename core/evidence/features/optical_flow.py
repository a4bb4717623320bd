"""Optical flow of surface patches, guided by the body.

Lucas and Kanade's method, with two things that only a model can give: each patch is warped as its
piece of surface has turned, and it leaves out pixels that are not on that piece.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Image, Ints
from ...jit import kernel

_RADIUS = 4  # a patch has (2·radius + 1)² pixels at each level
_FEWEST_PIXELS = 20
_STEPS = 6
_SETTLED = 0.05  # pixels
_NOISE = 2.0  # grey levels
_CORRELATED = 6.0  # pixels that count as one measurement, after resampling and compression
_UNEXPLAINED = 0.35  # the share of a patch's variance that a match may leave


@dataclass(frozen=True, eq=False)
class Tracks:
    """Where points of the last picture are in this one."""

    found: Ints  # (N,) which of the points
    pixels: Floats  # (N, 2)
    information: Floats  # (N, 2, 2) the inverse covariance, 1 / pixels²


@kernel
def _follow(
    before: Image,
    after: Image,
    depths: Floats,
    scale: int,
    starts: Ints,
    nearby: float,
    warps: Floats,
    pixels: Floats,
    information: Floats,
) -> None:
    """Move `pixels` (N, 2) at one level, `scale` times coarser than the pictures themselves."""
    patch = np.empty((5, (2 * _RADIUS + 1) ** 2), np.float32)
    us, vs, greys, gxs, gys = patch[0], patch[1], patch[2], patch[3], patch[4]
    for i in range(len(starts)):
        information[i] = 0
        x0, y0, n = (starts[i, 0] + scale // 2) // scale, (starts[i, 1] + scale // 2) // scale, 0
        if min(x0, y0) <= _RADIUS or min(before.shape[1] - x0, before.shape[0] - y0) <= _RADIUS + 1:
            continue
        depth, reach = depths[starts[i, 1] // 2, starts[i, 0] // 2], nearby * scale**0.5
        a, b, c, d = warps[i, 0, 0], warps[i, 0, 1], warps[i, 1, 0], warps[i, 1, 1]
        mean = mean_x = mean_y = 0.0
        for y in range(y0 - _RADIUS, y0 + _RADIUS + 1):
            for x in range(x0 - _RADIUS, x0 + _RADIUS + 1):
                if abs(depths[y * scale >> 1, x * scale >> 1] - depth) < reach:
                    u, v = x - starts[i, 0] / scale, y - starts[i, 1] / scale
                    us[n], vs[n], greys[n] = a * u + b * v, c * u + d * v, before[y, x]
                    gxs[n] = (np.float32(before[y, x + 1]) - np.float32(before[y, x - 1])) / 2
                    gys[n] = (np.float32(before[y + 1, x]) - np.float32(before[y - 1, x])) / 2
                    mean, mean_x, mean_y = mean + greys[n], mean_x + gxs[n], mean_y + gys[n]
                    n += 1
        if n < _FEWEST_PIXELS:
            continue
        # Without their means, a change of brightness is not taken for motion.
        xx = xy = yy = variance = 0.0
        for k in range(n):
            greys[k] -= mean / n
            gxs[k] -= mean_x / n
            gys[k] -= mean_y / n
            xx, xy, yy = xx + gxs[k] ** 2, xy + gxs[k] * gys[k], yy + gys[k] ** 2
            variance += greys[k] ** 2
        if variance < n * _NOISE**2:
            continue
        damping = 0.02 * (xx + yy) + n * 0.1
        determinant = (xx + damping) * (yy + damping) - xy * xy
        px, py, miss = pixels[i, 0] / scale, pixels[i, 1] / scale, np.inf
        extent = (_RADIUS + 1) * max(abs(a) + abs(b), abs(c) + abs(d))
        for _ in range(_STEPS):
            if not (
                extent < px < after.shape[1] - extent - 1
                and extent < py < after.shape[0] - extent - 1
            ):
                miss = np.inf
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
            miss = max(float(squares - total * total / n), 0.0)
            du = ((yy + damping) * along_x - xy * along_y) / determinant
            dv = ((xx + damping) * along_y - xy * along_x) / determinant
            px, py = px - a * du - b * dv, py - c * du - d * dv
            if abs(du) + abs(dv) < _SETTLED * scale:
                break
        if miss < _UNEXPLAINED * variance:
            pixels[i, 0], pixels[i, 1] = px * scale, py * scale
            gain = 1 / (_CORRELATED * (miss / n + _NOISE**2) * (a * d - b * c) ** 2)
            information[i, 0, 0] = gain * (d * d * xx - 2 * c * d * xy + c * c * yy)
            information[i, 1, 1] = gain * (b * b * xx - 2 * a * b * xy + a * a * yy)
            information[i, 0, 1] = gain * ((a * d + b * c) * xy - b * d * xx - a * c * yy)
            information[i, 1, 0] = information[i, 0, 1]


def follow_patches(
    before: list[Image],
    after: list[Image],
    depths: Floats,
    starts: Ints,
    guesses: Floats,
    warps: Floats,
    reach: float,
    levels: tuple[int, ...],
) -> Tracks:
    """Find the patches round `starts` (N, 2) of one pyramid near `guesses` (N, 2) in another.

    `warps` (N, 2, 2) take offsets in the first to offsets in the second. A patch holds the pixels
    whose `depths` (H/2, W/2) are within `reach` metres of its centre's. `levels` go in turn.
    """
    pixels, information = np.array(guesses, float, order="C"), np.zeros((len(starts), 2, 2))
    starts, warps = np.ascontiguousarray(starts, np.int64), np.ascontiguousarray(warps)
    for level in levels:
        _follow(
            before[level],
            after[level],
            depths,
            1 << level,
            starts,
            reach,
            warps,
            pixels,
            information,
        )
    found = np.flatnonzero(information[:, 0, 0] > 0)
    return Tracks(found, pixels[found], information[found])
