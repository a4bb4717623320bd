"""Writes actor label images: DIR/CAMERA/0001.png, 0 for background and 1… for actors by name."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..arrays import Image, Ints
from ..evidence.frames.frame_reader import ViewFrame
from ..evidence.roi.view_crop import ViewCrop
from ..formats.media import write_picture


def footage_labels(view_crop: ViewCrop, owners: Ints, numbers: Sequence[int]) -> Image:
    """A label image at the footage's size.

    `owners` (H, W) holds each ROI pixel's index into `numbers`, or -1 for background.
    """
    roi, view_frame = view_crop.roi, view_crop.view_frame
    labels = np.array([*numbers, 0], np.uint8)[owners]
    if view_frame.mask is None and view_crop.foreground:
        labels *= view_crop.foreground.cover > 127
    labels = roi.to_picture(labels)
    return labels if view_frame.mask is None else labels * (view_frame.mask > 127)


def write_labels(folder: Path, frame: int, view_frame: ViewFrame, labels: Image | None) -> None:
    """Write one view's label image. None writes an all-background image."""
    path = folder / view_frame.camera.name / f"{frame:04}.png"
    labels = np.zeros(view_frame.camera.size[::-1], np.uint8) if labels is None else labels
    write_picture(path, labels)
