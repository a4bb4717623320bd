"""Detects views that are temporarily unusable: missing pictures, missing or blank masks."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...errors import RigtraceError
from ...job.records import Notice
from .footage import Footage
from .frame_reader import ViewFrame


def fraction_in_view(view_frame: ViewFrame, points: Floats) -> float:
    """The fraction of world `points` (M, 3) that project inside the picture."""
    camera = view_frame.camera
    local, pixels = camera.to_camera(points), camera.project(points)
    in_field = np.hypot(local[:, 0], local[:, 1]) < camera.lens.valid_radius * local[:, 2]
    return float((in_field & ((pixels >= 0) & (pixels < camera.size)).all(1)).mean())


def _is_blank(mask: Floats) -> bool:
    rows = mask[::6]
    return bool(rows.max() <= 127 or rows.min() > 127)


def _dropout_reason(view_frame: ViewFrame, frame: int, points: Floats) -> str | None:
    """Why this view is unusable, or None. The actors are expected at world `points` (M, 3)."""
    view = view_frame.view
    if view.video and view_frame.picture is None:
        return f"{view.video}: frame {frame} cannot be read"
    if view.masks and view_frame.mask is None:
        return f"{view.masks}: the mask of frame {frame} is missing or unreadable"
    if (
        view_frame.mask is not None
        and _is_blank(view_frame.mask)
        and fraction_in_view(view_frame, points) > 0.2
    ):
        kind = "all white" if view_frame.mask[0, 0] > 127 else "empty"
        return f"{Footage(view).mask_path(frame)}: the mask is {kind}"
    return None


class Dropouts:
    """Keeps track of the unusable views during a run that starts at frame `first`."""

    def __init__(self, first: int) -> None:
        self._first_frame = first
        self._dropped: set[str] = set()

    def usable(
        self, frame: int, view_frames: Sequence[ViewFrame], points: Floats
    ) -> tuple[list[ViewFrame], list[Notice]]:
        """The usable view frames, and a warning for each view that has just dropped out.

        The actors are expected at world `points` (M, 3). Raises if no view shows the first frame.
        """
        reasons = [_dropout_reason(view_frame, frame, points) for view_frame in view_frames]
        usable, notices = [], []
        for view_frame, reason in zip(view_frames, reasons, strict=True):
            name = view_frame.camera.name
            if reason is None:
                usable.append(view_frame)
                self._dropped.discard(name)
            elif name not in self._dropped:
                if frame == self._first_frame and all(reasons):
                    raise RigtraceError(
                        f"{reason}, and no other camera shows that frame either. "
                        "Start at a frame that shows the actor."
                    )
                self._dropped.add(name)
                notices.append(
                    Notice(f"{reason}. {name} is skipped until it is back.", warning=True)
                )
        return usable, notices
