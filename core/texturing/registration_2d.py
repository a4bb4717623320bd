"""Warps shots onto the mesh, to absorb the errors of the cameras, the pose and the shape.

After Eisemann et al.'s floating textures: each picture follows its optical flow from a rendering
of what all the shots agree on.
"""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from ..arrays import Floats, Image
from .atlas import SurfacePoints
from .shots import MeshCover, Shot, masked_blur


@dataclass(frozen=True)
class WarpOptions:
    """Lengths are in metres, for an actor of 1.75 m."""

    max_shift: float = 0.15  # of a whole shot
    shift_cell: float = 0.008  # the resolution at which it is searched for
    shift_cost: float = 0.3  # fraction of the silhouette that a metre of shift must gain
    flow_cell: float = 0.005  # the resolution of the flow
    max_flow: float = 0.04
    flow_blur: float = 0.025  # standard deviation: a smooth warp cannot hide an occluder
    outlier_levels: float = 50.0  # from the common colour, over the channels
    outlier_blur: float = 0.025  # standard deviation of the region in which outliers are counted
    max_outliers: float = 0.5  # as a fraction of its points, or of the whole shot's
    min_side: int = 32  # cells; a smaller shot is left as it is


_OPTIONS = WarpOptions()
_LUMA = np.array([0.114, 0.587, 0.299])  # of BGR
_SPLAT_SIGMA = 0.8  # cells
_MIN_HITS = 0.02  # points to a cell, from which it is on the mesh


def silhouette_shift(shot: Shot, mesh: MeshCover, mask: Image) -> tuple[Floats, float]:
    """(2,) radians right and down from the mesh to a mask (H, W), by their greatest overlap.

    Neither an occluder nor a generous mask moves that. Also returns the fraction of the mask that
    is then on the mesh, leaving out what may as well be another actor.
    """
    cell = max(round(shot.pixels(_OPTIONS.shift_cell)), 1)
    reach = int(np.ceil(shot.pixels(_OPTIONS.max_shift) / cell))
    visible, contested, seen = ((m[::cell, ::cell] > 0).astype(np.float32) for m in (*mesh, mask))
    padded = np.pad(seen, reach)
    overlaps = cv2.matchTemplate(padded, visible, cv2.TM_CCORR)
    shifts = (np.indices(overlaps.shape) - reach) * cell
    costs = _OPTIONS.shift_cost * np.hypot(shifts[0], shifts[1]) / shot.pixels(1)
    best = overlaps / max(float(visible.sum()), 1) - costs
    top, left = np.unravel_index(best.argmax(), best.shape)
    either = (padded[top:, left:][: seen.shape[0], : seen.shape[1]] * contested).sum()
    on_mesh = float(overlaps[top, left] - either) / max(float(seen.sum() - either), 1)
    return shifts[::-1, top, left] / shot.roi.focal, on_mesh


def shift_shot(shot: Shot, shift: Floats) -> None:
    """Move the picture and the foreground back by a `silhouette_shift`."""
    matrix = np.column_stack([np.eye(2), -np.rint(shift * shot.roi.focal)])
    shot.picture, shot.foreground = (
        cv2.warpAffine(each, matrix, shot.roi.size, flags=cv2.INTER_NEAREST)
        for each in (shot.picture, shot.foreground)
    )


def align_to_colours(shot: Shot, points: SurfacePoints, colours: Floats) -> None:
    """Warp the picture towards the points' BGR colours (N, 3), and prepare the shot again.

    A region in which most points have other colours is something else, and leaves the foreground.
    That includes those of its points that no other shot could contradict.
    """
    cell = max(shot.pixels(_OPTIONS.flow_cell), 1.0)
    width, height = shot.roi.size
    size = round(width / cell), round(height / cell)
    samples = np.empty((len(points), 7), np.float32)
    shot.sample(points, samples)
    seen = np.flatnonzero(samples[:, 6])
    if min(size) < _OPTIONS.min_side or len(seen) == 0:
        return
    scale = np.divide(size, (width, height)).astype(np.float32)
    x, y = ((shot.project(points[seen]) + 0.5) * scale).astype(int).T

    def splat(values: Floats | None, sigma: float) -> Floats:
        sums = np.bincount(y * size[0] + x, values, size[0] * size[1]).astype(np.float32)
        return cv2.GaussianBlur(sums.reshape(size[::-1]), (0, 0), sigma)

    differences = colours[seen] - samples[seen, 3:6]
    sigma = shot.pixels(_OPTIONS.outlier_blur) / cell
    outliers = np.linalg.norm(differences, axis=1) > _OPTIONS.outlier_levels
    votes = cv2.resize(splat(outliers - _OPTIONS.max_outliers, sigma), (width, height))
    shot.foreground = shot.foreground * ((votes <= 0) & (outliers.mean() < _OPTIONS.max_outliers))

    # The picture plus its difference from the colours is a rendering with the same background.
    small = cv2.resize(shot.picture, size, interpolation=cv2.INTER_AREA)
    grey, hits = cv2.cvtColor(small, cv2.COLOR_BGR2GRAY), splat(None, _SPLAT_SIGMA)
    change = splat(differences / shot.gain @ _LUMA, _SPLAT_SIGMA) / (hits + _MIN_HITS)
    rendering = (grey + change).clip(0, 255).astype(np.uint8)
    solver: Any = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    solver.setFinestScale(1)
    flow = solver.calc(rendering, grey, None) / scale
    plausible = cv2.magnitude(*cv2.split(flow)) < shot.pixels(_OPTIONS.max_flow)
    trusted = (plausible & (hits > _MIN_HITS)).astype(np.uint8)
    flow = masked_blur(flow, trusted, shot.pixels(_OPTIONS.flow_blur) / cell)
    columns, rows = cv2.split(cv2.resize(flow, (width, height)))
    columns = columns + np.arange(width, dtype=np.float32)
    rows = rows + np.arange(height, dtype=np.float32)[:, None]
    shot.picture = cv2.remap(shot.picture, columns, rows, cv2.INTER_CUBIC)
    shot.foreground = cv2.remap(shot.foreground, columns, rows, cv2.INTER_NEAREST)
    shot.prepare()
