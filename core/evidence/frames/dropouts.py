"""Views that say nothing for a while: a warning as each begins, an error if none is left."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...errors import RigtraceError
from ...job.records import Notice
from .footage import Footage
from .frame_reader import ViewFrame


def share_in_view(view_frame: ViewFrame, points: Floats) -> float:
    camera = view_frame.camera
    local, pixels = camera.to_camera(points), camera.project(points)
    ahead = np.hypot(local[:, 0], local[:, 1]) < camera.lens.valid_radius * local[:, 2]
    return float((ahead & ((pixels >= 0) & (pixels < camera.size)).all(1)).mean())


def _is_blank(mask: Floats) -> bool:
    rows = mask[::6]
    return bool(rows.max() <= 127 or rows.min() > 127)


def fault(view_frame: ViewFrame, frame: int, points: Floats) -> str | None:
    """Why this view is of no use, with the actors expected at world `points` (M, 3)."""
    view = view_frame.view
    if view.video and view_frame.picture is None:
        return f"{view.video}: frame {frame} cannot be read"
    if view.masks and view_frame.mask is None:
        return f"{view.masks}: the mask of frame {frame} is missing or unreadable"
    if (
        view_frame.mask is not None
        and _is_blank(view_frame.mask)
        and share_in_view(view_frame, points) > 0.2
    ):
        kind = "all white" if view_frame.mask[0, 0] > 127 else "empty"
        return f"{Footage(view).mask_path(frame)}: the mask is {kind}"
    return None


class Dropouts:
    def __init__(self, first: int) -> None:
        self._first = first
        self._out: set[str] = set()

    def usable(
        self, frame: int, view_frames: Sequence[ViewFrame], points: Floats
    ) -> tuple[list[ViewFrame], list[Notice]]:
        faults = [fault(view_frame, frame, points) for view_frame in view_frames]
        kept, notices = [], []
        for view_frame, cause in zip(view_frames, faults, strict=True):
            name = view_frame.camera.name
            if cause is None:
                kept.append(view_frame)
                self._out.discard(name)
            elif name not in self._out:
                if frame == self._first and all(faults):
                    raise RigtraceError(
                        f"{cause}, and no other camera shows that frame either. "
                        "Start at a frame that shows the actor."
                    )
                self._out.add(name)
                notices.append(
                    Notice(f"{cause}. {name} is skipped until it is back.", warning=True)
                )
        return kept, notices
