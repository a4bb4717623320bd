"""Blends the shots' colours at points of the surface, in two frequency bands.

Colour is a broad average, which hides the seams between shots. Detail comes from the best few, so
that small misalignments do not blur it. A shot that disagrees with the weighted median, as one
with a passer-by in the way does, takes part in neither.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ..arrays import Floats
from ..jit import kernel
from ..thread_pool import parallel_map
from .atlas import SurfacePoints
from .shots import Shot


@dataclass(frozen=True)
class BlendOptions:
    tolerance: float = 22.0  # levels from the median, over the channels, at which weight halves
    detail_power: int = 3  # of the weights, for the high frequencies
    full_support: float = 0.12  # the summed weight from which a point needs no filling
    min_sharpness: float = 0.2  # the least weight of a blurred shot
    chunk: int = 4096  # points at a time


_OPTIONS = BlendOptions()


def sample_shots(shots: Sequence[Shot], points: SurfacePoints) -> Floats:
    """(S, N, 7): see `Shot.sample`."""
    samples = np.zeros((len(shots), len(points), 7), np.float32)
    for shot, out in zip(shots, samples, strict=True):
        shot.sample(points, out)
    return samples


def blend(shots: Sequence[Shot], points: SurfacePoints) -> tuple[Floats, Floats]:
    """The points' BGR colours (N, 3), and their confidence (N,) from 0, if unseen, to 1."""
    weights = np.array([shot.weight for shot in shots])

    def blend_chunk(start: int) -> Floats:
        samples = sample_shots(shots, points[start : start + _OPTIONS.chunk])
        return _blend(samples, weights, _OPTIONS.tolerance, _OPTIONS.detail_power)

    blended = np.vstack(parallel_map(blend_chunk, range(0, len(points), _OPTIONS.chunk)))
    return blended[:, :3], np.minimum(blended[:, 3] / _OPTIONS.full_support, 1)


def weigh_shots(shots: Sequence[Shot], points: SurfacePoints) -> None:
    """Set each shot's weight, from its resolution and from its sharpness.

    Sharpness is the contrast of its detail, over the mean of all shots at the same points.
    """
    samples = sample_shots(shots, points)
    seen = samples[..., 6]
    details = np.array([_detail(shot, points) for shot in shots]) * seen
    expected = seen * details.sum(axis=0) / np.maximum(seen.sum(axis=0), 1e-6)
    sharpness = details.sum(axis=1) / np.maximum(expected.sum(axis=1), 1e-6)
    sharpness = np.clip(sharpness, np.sqrt(_OPTIONS.min_sharpness), 1.25) ** 2
    finest = min(shot.roi.pixel for shot in shots)
    for shot, each in zip(shots, sharpness.tolist(), strict=True):
        shot.weight = each * finest / shot.roi.pixel


def _detail(shot: Shot, points: SurfacePoints) -> Floats:
    """(N,) the local mean of the Laplacian's magnitude, after the gain."""
    grey = cv2.cvtColor(shot.picture, cv2.COLOR_BGR2GRAY)
    contrast = cv2.blur(cv2.convertScaleAbs(cv2.Laplacian(grey, cv2.CV_16S, ksize=3)), (3, 3))
    x, y = np.clip(shot.project(points) + 0.5, 0, np.subtract(shot.roi.size, 1)).astype(int).T
    return contrast[y, x] * shot.gain.mean()


@kernel
def _blend(samples: Floats, shot_weights: Floats, tolerance: float, power: int) -> Floats:
    """(N, 4): BGR, and the summed weight of the shots that agree."""
    count, points = samples.shape[:2]
    out = np.zeros((points, 4), np.float32)
    rows, sums = np.empty((count, 7)), np.empty(6)
    weights, votes = np.empty(count), np.empty(count)
    for n in range(points):
        seen = 0
        for s in range(count):
            if samples[s, n, 6] > 0:
                for k in range(7):
                    rows[seen, k] = samples[s, n, k]
                weights[seen] = shot_weights[s] * rows[seen, 6] ** 2
                votes[seen] = rows[
                    seen, 6
                ]  # flatter, so that one good view cannot outvote the rest
                seen += 1
        if seen == 0:
            continue
        b, g, r = _geometric_median(rows, votes, seen, tolerance / 8)
        sums[:] = 0
        total, detail_total, support = 0.0, 0.0, 0.0
        for s in range(seen):
            distance_sq = (rows[s, 0] - b) ** 2 + (rows[s, 1] - g) ** 2 + (rows[s, 2] - r) ** 2
            agreement = 1 / (1 + (distance_sq / tolerance**2) ** 2)
            weight = weights[s] * agreement
            detail_weight = weight**power
            for k in range(3):
                sums[k] += weight * rows[s, k]
                sums[3 + k] += detail_weight * (rows[s, 3 + k] - rows[s, k])
            total, detail_total = total + weight, detail_total + detail_weight
            support += agreement * rows[s, 6] ** 2
        for k in range(3):
            out[n, k] = sums[k] / total + sums[3 + k] / detail_total
        out[n, 3] = support
    return out


@kernel
def _geometric_median(
    rows: Floats, weights: Floats, count: int, floor: float
) -> tuple[float, float, float]:
    """Of the first three columns of `count` rows, by Weiszfeld's iteration from their mean."""
    b, g, r = 0.0, 0.0, 0.0
    for iteration in range(7):
        total, sum_b, sum_g, sum_r = 0.0, 0.0, 0.0, 0.0
        for s in range(count):
            weight = weights[s]
            if iteration:
                distance_sq = (rows[s, 0] - b) ** 2 + (rows[s, 1] - g) ** 2 + (rows[s, 2] - r) ** 2
                weight /= np.sqrt(distance_sq + floor**2)
            total += weight
            sum_b, sum_g = sum_b + weight * rows[s, 0], sum_g + weight * rows[s, 1]
            sum_r += weight * rows[s, 2]
        b, g, r = sum_b / total, sum_g / total, sum_r / total
    return b, g, r
