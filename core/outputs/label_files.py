"""Writes who owns each pixel: DIR/CAMERA/0001.png, 0 for nobody and 1… for the actors by name."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..arrays import Image, Ints
from ..evidence.frames.frame_reader import Exposure
from ..evidence.roi.view_crop import Shot
from ..formats.media import write_picture


def footage_labels(shot: Shot, owners: Ints, numbers: Sequence[int]) -> Image:
    """`owners` (H, W) in the window, -1 for nobody → their `numbers`, at the footage's size."""
    window, exposure = shot.window, shot.exposure
    labels = np.array([*numbers, 0], np.uint8)[owners]
    if exposure.mask is None and shot.foreground:
        labels *= shot.foreground.cover > 127
    labels = window.to_picture(labels)
    return labels if exposure.mask is None else labels * (exposure.mask > 127)


def write_labels(folder: Path, frame: int, exposure: Exposure, labels: Image | None) -> None:
    """None for a view that shows nobody."""
    path = folder / exposure.camera.name / f"{frame:04}.png"
    labels = np.zeros(exposure.camera.size[::-1], np.uint8) if labels is None else labels
    write_picture(path, labels)
