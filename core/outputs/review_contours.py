"""What Review and the preview draw: the contours seen, and those of the tracked bodies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..body.body_model import PosedBody
from ..evidence.roi.view_crop import ViewCrop
from ..evidence.silhouettes.contours import SPACING
from ..geometry.outline import outline, project
from ..job.records import FrameResult


def with_outlines(
    result: FrameResult, actors: Sequence[tuple[PosedBody, Sequence[ViewCrop]]]
) -> FrameResult:
    """`actors` are in the job's order, each with the shots that it was fitted to."""
    parts: dict[str, list[tuple[Floats, Floats, Floats]]] = {}
    for index, (actor, view_crops) in enumerate(actors):
        for view_crop in view_crops:
            seen, drawn = _trace(actor, view_crop)
            owners = np.full(len(seen), index, np.uint8)
            parts.setdefault(view_crop.name, []).append((seen, drawn, owners))
    observed, tracked, owned = (
        {view: np.concatenate([part[k] for part in own]) for view, own in parts.items()}
        for k in range(3)
    )
    return replace(result, observed=observed, tracked=tracked, owners=owned)


def _trace(actor: PosedBody, view_crop: ViewCrop) -> tuple[Floats, Floats]:
    """The contour seen and the body's, in the footage's pixels."""
    roi, silhouette = view_crop.roi, view_crop.silhouettes.get(actor.name)
    screen = project(actor.points, roi.matrix)
    drawn = outline(screen, actor.body_model.proxy.topology, SPACING, roi.size).pixels
    x, y = np.rint(drawn).astype(int).T
    seen = silhouette.contour.pixels if silhouette else drawn[:0]
    known = silhouette.known if silhouette else roi.filmed
    both = roi.to_footage(np.vstack([seen, drawn[known[y, x] > 0]])).astype(np.float32)
    return both[: len(seen)], both[len(seen) :]
