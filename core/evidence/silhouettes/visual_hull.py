"""The visual hull's surface as oriented points.

That surface consists of the segments of contour rays that project inside every other silhouette.
Each ray is marched, with no voxel grid: the points are exact, and the contour gives their normals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image, Ints
from ...formats.point_clouds import Cloud
from ...geometry.roi_camera import RoiCamera
from ...jit import kernel
from ...thread_pool import parallel_map
from .contours import SPACING
from .silhouette import Silhouette

_MIN_VIEWS_TO_OUTVOTE = 3  # other views that must agree before one may be ignored
_MAX_POINTS_PER_RAY = 2
_OUTSIDE, _INSIDE, _UNKNOWN = 0, 1, 2  # a view's vote at a pixel


@dataclass(frozen=True)
class VisualHullOptions:
    """Tuning of `visual_hull`, in metres on an adult."""

    ray_step: float = 0.02  # between samples along a ray
    max_hole_size: float = 0.07  # a mask's holes are filled up to this width
    mask_tolerance: float = 0.004  # by which calibration and masks may disagree
    half_weight_length: float = 0.06  # of a ray on the hull, at which its points count half


_OPTIONS = VisualHullOptions()


@kernel
def _march_rays(
    origin: Floats, directions: Floats, ranges: Floats, step: float, matrices: Floats, votes: Image
) -> tuple[Ints, Floats, Floats]:
    """Points on rays (N, 3) that the other views' `votes` (V, H, W) accept.

    Returns each point's ray, its distance along it, and the length of that ray that was accepted.

    A true contour's ray touches the actor somewhere. If none of its points is inside every
    silhouette, one mask is wrong, and the points that only one view rejects are taken.
    """
    rays = np.empty(_MAX_POINTS_PER_RAY * len(directions), np.int64)
    distances, lengths, count = np.empty(len(rays)), np.empty(len(rays)), 0
    hits = np.empty(int((ranges[:, 1] - ranges[:, 0]).max() / step) + 2)
    lines = np.empty((len(matrices), 3, 2))
    bottom, right = votes.shape[1] - 1.0, votes.shape[2] - 1.0
    for ray in range(len(directions)):
        for view in range(len(matrices)):
            for r in range(3):
                lines[view, r, 0], lines[view, r, 1] = matrices[view, r, 3], 0.0
                for c in range(3):
                    lines[view, r, 0] += matrices[view, r, c] * origin[c]
                    lines[view, r, 1] += matrices[view, r, c] * directions[ray, c]
        accepted = 0
        for max_outside in range(2):
            min_inside = _MIN_VIEWS_TO_OUTVOTE if max_outside else min(2, (len(matrices) + 1) // 2)
            for k in range(int((ranges[ray, 1] - ranges[ray, 0]) / step)):
                t, inside, outside = ranges[ray, 0] + k * step, 0, 0
                for view in range(len(matrices)):
                    depth = lines[view, 2, 0] + t * lines[view, 2, 1]
                    if depth <= 0:
                        continue
                    x = (lines[view, 0, 0] + t * lines[view, 0, 1]) / depth + 0.5
                    y = (lines[view, 1, 0] + t * lines[view, 1, 1]) / depth + 0.5
                    vote = votes[view, int(min(max(y, 0.0), bottom)), int(min(max(x, 0.0), right))]
                    inside += vote == _INSIDE
                    outside += vote == _OUTSIDE
                    if outside > max_outside:
                        break
                if outside <= max_outside and inside >= min_inside:
                    hits[accepted] = t
                    accepted += 1
            if accepted:
                break
        kept = min(accepted, _MAX_POINTS_PER_RAY)
        for k in range(kept):
            rays[count], distances[count] = ray, hits[(2 * k + 1) * accepted // (2 * kept)]
            lengths[count] = accepted * step
            count += 1
    return rays[:count], distances[:count], lengths[:count]


def _vote_map(roi: RoiCamera, silhouette: Silhouette, unit: float) -> tuple[Image, Bools]:
    """A view's votes (H, W), and which of its contour points are not on a hole that was filled."""
    mask = cv2.compare(silhouette.cover, 127, cv2.CMP_GT)
    filled = np.zeros_like(mask)
    borders, hierarchy = cv2.findContours(mask, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    for index, border in enumerate(borders):
        if (
            hierarchy[0, index, 3] >= 0
            and cv2.contourArea(border) < (_OPTIONS.max_hole_size * unit / roi.pixel) ** 2
        ):
            cv2.drawContours(filled, [border], 0, (255,), cv2.FILLED)
    side = 2 * max(1, round(_OPTIONS.mask_tolerance * unit / roi.pixel + silhouette.blur)) + 1
    votes = cv2.dilate(mask | filled, np.ones((side, side), np.uint8)) & _INSIDE
    votes[silhouette.known == 0] = _UNKNOWN
    x, y = np.rint(silhouette.contour.pixels).astype(int).T
    return votes, filled[y, x] == 0


def visual_hull(views: Sequence[tuple[RoiCamera, Silhouette]], box: Floats, unit: float) -> Cloud:
    """The hull within `box` (2, 3), its lowest and highest corner. `unit` is `BodyModel.unit`.

    The actor touches each ray once, so a ray's points share the area of one contour sample. The
    longer a ray stays on the hull, the further its points may be from the actor, so the lower their
    weight.
    """
    views = [view for view in views if len(view[1].contour)]
    if len(views) < 2:
        return Cloud.empty()
    vote_maps = parallel_map(lambda view: _vote_map(*view, unit), views)
    size = np.max([vote_map.shape for vote_map, _ in vote_maps], axis=0)
    # Outside its ROI, a view's vote is that of the nearest border pixel.
    votes = np.array(
        [
            cv2.copyMakeBorder(
                vote_map,
                0,
                size[0] - vote_map.shape[0],
                0,
                size[1] - vote_map.shape[1],
                cv2.BORDER_REPLICATE,
            )
            for vote_map, _ in vote_maps
        ]
    )
    matrices = np.array([roi.matrix for roi, _ in views])

    def cone(index: int) -> Cloud:
        roi, silhouette = views[index]
        contour = silhouette.contour.take(np.flatnonzero(vote_maps[index][1]))
        if not len(contour):
            return Cloud.empty()
        unproject, origin = np.linalg.inv(roi.matrix[:, :3]), roi.camera.position
        directions = contour.pixels @ unproject[:, :2].T + unproject[:, 2]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        slab_distances = (box[:, None] - origin) / np.where(directions == 0, 1e-12, directions)
        near = np.maximum(slab_distances.min(0).max(1), 0)
        ranges = np.column_stack([near, np.maximum(slab_distances.max(0).min(1), near)])
        others = np.arange(len(views)) != index
        rays, distances, lengths = _march_rays(
            origin, directions, ranges, _OPTIONS.ray_step * unit, matrices[others], votes[others]
        )
        normals = contour.planes[rays, :3]
        area = (
            SPACING
            * roi.pixel
            * _OPTIONS.ray_step
            * unit
            * contour.weight[rays]
            / np.bincount(rays)[rays]
        )
        return Cloud(
            origin + distances[:, None] * directions[rays],
            normals / np.linalg.norm(normals, axis=1, keepdims=True),
            area * 2 / (1 + (lengths / (_OPTIONS.half_weight_length * unit)) ** 2),
        )

    return Cloud.joined(parallel_map(cone, range(len(views))))
