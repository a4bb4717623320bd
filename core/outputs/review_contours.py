"""The observed and tracked contours that Review and the preview draw."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Image
from ..body.body_model import BodyModel, PosedBody
from ..evidence.roi.view_crop import ViewCrop
from ..evidence.silhouettes.contours import SPACING
from ..geometry.outline import outline, project
from ..geometry.roi_camera import RoiCamera
from ..job.records import FrameResult


def with_outlines(
    result: FrameResult, actors: Sequence[tuple[PosedBody, Sequence[ViewCrop]]]
) -> FrameResult:
    """`result` with each view's contours.

    `actors` are in the job's order, each with the view crops that it was fitted to.
    """
    parts: dict[str, list[tuple[Floats, Floats, Floats]]] = {}
    for index, (actor, view_crops) in enumerate(actors):
        for view_crop in view_crops:
            observed_points, tracked_points = _contours(actor, view_crop)
            owners = np.full(len(observed_points), index, np.uint8)
            parts.setdefault(view_crop.name, []).append((observed_points, tracked_points, owners))
    observed, tracked, owned = (
        {
            view: np.concatenate([part[k] for part in view_parts])
            for view, view_parts in parts.items()
        }
        for k in range(3)
    )
    return replace(result, observed=observed, tracked=tracked, owners=owned)


def _contours(actor: PosedBody, view_crop: ViewCrop) -> tuple[Floats, Floats]:
    """The observed contour (N, 2) and the body's outline (M, 2), in the footage's pixels."""
    roi, silhouette = view_crop.roi, view_crop.silhouettes.get(actor.name)
    valid = silhouette.known if silhouette else roi.valid_mask
    observed = roi.to_footage(silhouette.contour.pixels if silhouette else np.zeros((0, 2)))
    return observed.astype(np.float32), model_contour(actor.body_model, actor.points, roi, valid)


def model_contour(model: BodyModel, points: Floats, roi: RoiCamera, valid: Image) -> Floats:
    """(M, 2) footage pixels on the outline of the proxy at `points` (P, 3), where it is `valid`."""
    pixels = outline(project(points, roi.matrix), model.proxy.topology, SPACING, roi.size).pixels
    x, y = np.rint(pixels).astype(int).T
    return roi.to_footage(pixels[valid[y, x] > 0]).astype(np.float32)
