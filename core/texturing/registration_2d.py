"""Warps shots onto the mesh, to absorb the errors of the cameras, the pose and the shape.

After Eisemann et al.'s floating textures: each picture follows its optical flow from a rendering
of what all the shots agree on.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..arrays import Floats, Image
from .atlas import SurfacePoints
from .shots import Shot, masked_blur


@dataclass(frozen=True)
class WarpOptions:
    """Lengths are in metres, for an actor of 1.75 m."""

    max_shift: float = 0.06  # of a whole shot
    shift_cell: float = 0.008  # the resolution at which it is searched for
    shift_cost: float = 0.5  # fraction of the silhouette that a metre of shift must gain
    flow_cell: float = 0.004  # the resolution of the flow
    max_flow: float = 0.04
    flow_blur: float = 0.025  # standard deviation: a smooth warp cannot hide an occluder
    min_side: int = 32  # cells; a smaller shot is left as it is


_OPTIONS = WarpOptions()


def align_to_silhouette(shot: Shot, silhouette: Image) -> None:
    """Shift the picture so that its foreground covers most of the mesh's silhouette (H, W).

    Neither an occluder nor a generous mask moves the best overlap.
    """
    cell = max(shot.pixels(_OPTIONS.shift_cell), 1.0)
    reach = int(np.ceil(shot.pixels(_OPTIONS.max_shift) / cell))
    if min(silhouette.shape) < 4 * cell:
        return
    mesh, seen = (
        cv2.resize(each, None, fx=1 / cell, fy=1 / cell, interpolation=cv2.INTER_AREA)
        for each in (np.float32(silhouette > 0), np.float32(shot.foreground > 0))
    )
    overlaps = cv2.matchTemplate(np.pad(seen, reach), mesh, cv2.TM_CCORR)
    shifts = (np.indices(overlaps.shape) - reach) * cell
    costs = _OPTIONS.shift_cost * np.hypot(*shifts) / shot.pixels(1)
    best = (overlaps / max(float(mesh.sum()), 1) - costs).argmax()
    down, right = np.rint(shifts.reshape(2, -1)[:, best])
    _warp(shot, np.full((*silhouette.shape, 2), (right, down), np.float32))


def align_to_colours(shot: Shot, points: SurfacePoints, colours: Floats) -> None:
    """Warp the picture towards the points' BGR colours (N, 3), and prepare the shot again."""
    cell = max(shot.pixels(_OPTIONS.flow_cell), 1.0)
    height, width = shot.depths.shape
    size = round(width / cell), round(height / cell)
    samples = np.empty((len(points), 7), np.float32)
    shot.sample(points, samples)
    seen = np.flatnonzero(samples[:, 6])
    if min(size) < _OPTIONS.min_side or len(seen) == 0:
        return
    # The picture plus its difference from the colours: a rendering with the same background.
    scale = np.divide(size, (width, height)).astype(np.float32)
    x, y = ((shot.project(points[seen]) + 0.5) * scale).astype(int).T
    cells, count = y * size[0] + x, size[0] * size[1]
    differences = (colours[seen] - samples[seen, 3:6]) / shot.gain @ np.float32((0.2, 0.5, 0.3))
    sums, hits = (
        cv2.GaussianBlur(np.float32(np.bincount(cells, each, count)).reshape(size[::-1]), (0, 0), 0.8)
        for each in (differences, None)
    )
    small = cv2.resize(shot.picture, size, interpolation=cv2.INTER_AREA)
    grey = cv2.cvtColor(small, cv2.COLOR_BGR2GRAY)
    rendering = (grey + sums / (hits + 0.02)).clip(0, 255).astype(np.uint8)
    solver = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    solver.setFinestScale(1)
    flow = solver.calc(rendering, grey, None) / scale  # type: ignore[call-overload]
    plausible = np.linalg.norm(flow, axis=2) < shot.pixels(_OPTIONS.max_flow)
    weights = np.float32(plausible & (hits > 0.02))
    flow = masked_blur(flow, weights, shot.pixels(_OPTIONS.flow_blur) / cell)
    _warp(shot, cv2.resize(flow, (width, height)))
    shot.prepare()


def _warp(shot: Shot, flow: Floats) -> None:
    """Each pixel takes the value at its place plus `flow` (H, W, 2), which is overwritten."""
    flow[..., 0] += np.arange(flow.shape[1], dtype=np.float32)
    flow[..., 1] += np.arange(flow.shape[0], dtype=np.float32)[:, None]
    shot.picture = cv2.remap(shot.picture, flow, None, cv2.INTER_CUBIC)  # type: ignore[call-overload]
    shot.foreground = cv2.remap(shot.foreground, flow, None, cv2.INTER_NEAREST)  # type: ignore[call-overload]
