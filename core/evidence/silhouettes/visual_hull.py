"""The visual hull's surface as oriented points.

That surface is made of the stretches of contour rays that lie inside every other silhouette. So
each ray is walked, with no grid: the points are exact, and the contour gives their normals.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image, Ints
from ...formats.point_clouds import Cloud
from ...geometry.roi_camera import RoiCamera
from ...jit import kernel
from ...thread_pool import parallel_map
from .contours import SPACING
from .silhouette import Silhouette

_STEP = 0.02  # metres along a ray
_HOLE = 0.07  # metres across; a smaller hole in a mask is filled
_GIVE = 0.004  # metres by which calibration and masks may disagree
_FORGIVING = 3  # other views that must agree before one may be outvoted
_MOST_PER_RAY = 2
_GRAZING = 0.06  # metres of a ray on the hull at which its points count half
_OUTSIDE, _INSIDE, _UNKNOWN = 0, 1, 2


@kernel
def _walk(
    origin: Floats, directions: Floats, ranges: Floats, step: float, matrices: Floats, votes: Image
) -> tuple[Ints, Floats, Floats]:
    """Points on rays (N, 3) that the other views' `votes` (V, H, W) accept.

    Returns each point's ray, its distance along it, and the length of that ray that was accepted.

    A true contour's ray touches the actor somewhere. If no point of it pleases every view, one
    mask has a fault, and the points that only one view objects to are taken.
    """
    rays = np.empty(_MOST_PER_RAY * len(directions), np.int64)
    distances, lengths, count = np.empty(len(rays)), np.empty(len(rays)), 0
    found = np.empty(int((ranges[:, 1] - ranges[:, 0]).max() / step) + 2)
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
        for forgiven in range(2):
            needed = _FORGIVING if forgiven else min(2, (len(matrices) + 1) // 2)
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
                    if outside > forgiven:
                        break
                if outside <= forgiven and inside >= needed:
                    found[accepted] = t
                    accepted += 1
            if accepted:
                break
        kept = min(accepted, _MOST_PER_RAY)
        for k in range(kept):
            rays[count], distances[count] = ray, found[(2 * k + 1) * accepted // (2 * kept)]
            lengths[count] = accepted * step
            count += 1
    return rays[:count], distances[:count], lengths[:count]


def _mended(roi: RoiCamera, silhouette: Silhouette, unit: float) -> tuple[Image, Bools]:
    """A view's votes (H, W), and which of its contour points are not on a hole that was filled."""
    mask = cv2.compare(silhouette.cover, 127, cv2.CMP_GT)
    filled = np.zeros_like(mask)
    borders, tree = cv2.findContours(mask, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    for index, border in enumerate(borders):
        if tree[0, index, 3] >= 0 and cv2.contourArea(border) < (_HOLE * unit / roi.pixel) ** 2:
            cv2.drawContours(filled, [border], 0, (255,), cv2.FILLED)
    side = 2 * max(1, round(_GIVE * unit / roi.pixel + silhouette.blur)) + 1
    votes = cv2.dilate(mask | filled, np.ones((side, side), np.uint8)) & _INSIDE
    votes[silhouette.known == 0] = _UNKNOWN
    x, y = np.rint(silhouette.contour.pixels).astype(int).T
    return votes, filled[y, x] == 0


def visual_hull(views: Sequence[tuple[RoiCamera, Silhouette]], box: Floats, unit: float) -> Cloud:
    """Within `box` (2, 3), its lowest and highest corner; `unit` is the actor's, see `BodyModel`.

    The actor touches each ray once, so a ray's points share the area of one contour sample.
    The longer a ray stays on the hull, the further that may be from the actor: it counts for less.
    """
    views = [view for view in views if len(view[1].contour)]
    if len(views) < 2:
        return Cloud.empty()
    mended = parallel_map(lambda view: _mended(*view, unit), views)
    size = np.max([own.shape for own, _ in mended], axis=0)
    # Beyond its window, a view says what it says at the window's rim.
    votes = np.array(
        [
            cv2.copyMakeBorder(
                own, 0, size[0] - own.shape[0], 0, size[1] - own.shape[1], cv2.BORDER_REPLICATE
            )
            for own, _ in mended
        ]
    )
    matrices = np.array([roi.matrix for roi, _ in views])

    def cone(index: int) -> Cloud:
        roi, silhouette = views[index]
        contour = silhouette.contour.take(np.flatnonzero(mended[index][1]))
        if not len(contour):
            return Cloud.empty()
        back, origin = np.linalg.inv(roi.matrix[:, :3]), roi.camera.position
        directions = contour.pixels @ back[:, :2].T + back[:, 2]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        walls = (box[:, None] - origin) / np.where(directions == 0, 1e-12, directions)
        near = np.maximum(walls.min(0).max(1), 0)
        ranges = np.column_stack([near, np.maximum(walls.max(0).min(1), near)])
        others = np.arange(len(views)) != index
        rays, distances, lengths = _walk(
            origin, directions, ranges, _STEP * unit, matrices[others], votes[others]
        )
        normals = contour.planes[rays, :3]
        area = SPACING * roi.pixel * _STEP * unit * contour.weight[rays] / np.bincount(rays)[rays]
        return Cloud(
            origin + distances[:, None] * directions[rays],
            normals / np.linalg.norm(normals, axis=1, keepdims=True),
            area * 2 / (1 + (lengths / (_GRAZING * unit)) ** 2),
        )

    return Cloud.joined(parallel_map(cone, range(len(views))))
