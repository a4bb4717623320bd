"""What Review and the preview draw: the contours seen, and those of the tracked bodies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..body.body_model import Placed
from ..evidence.roi.view_crop import Shot
from ..evidence.silhouettes.contours import SPACING
from ..geometry.outline import outline, project
from ..job.records import FrameResult


def with_outlines(
    result: FrameResult, actors: Sequence[tuple[Placed, Sequence[Shot]]]
) -> FrameResult:
    """`actors` are in the job's order, each with the shots that it was fitted to."""
    parts: dict[str, list[tuple[Floats, Floats, Floats]]] = {}
    for index, (actor, shots) in enumerate(actors):
        for shot in shots:
            seen, drawn = _trace(actor, shot)
            owners = np.full(len(seen), index, np.uint8)
            parts.setdefault(shot.name, []).append((seen, drawn, owners))
    observed, tracked, owned = (
        {view: np.concatenate([part[k] for part in own]) for view, own in parts.items()}
        for k in range(3)
    )
    return replace(result, observed=observed, tracked=tracked, owners=owned)


def _trace(actor: Placed, shot: Shot) -> tuple[Floats, Floats]:
    """The contour seen and the body's, in the footage's pixels."""
    window, silhouette = shot.window, shot.silhouettes.get(actor.name)
    screen = project(actor.points, window.matrix)
    drawn = outline(screen, actor.figure.proxy.topology, SPACING, window.size).pixels
    x, y = np.rint(drawn).astype(int).T
    seen = silhouette.contour.pixels if silhouette else drawn[:0]
    known = silhouette.known if silhouette else window.filmed
    both = window.to_footage(np.vstack([seen, drawn[known[y, x] > 0]])).astype(np.float32)
    return both[: len(seen)], both[len(seen) :]
