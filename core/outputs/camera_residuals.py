"""How far each camera, as it is calibrated, sees the silhouette from the tracked bodies."""

from statistics import fmean

import numpy as np

from ..arrays import Floats
from ..geometry.camera import Camera
from ..job.job import Job
from ..job.records import FrameResult, TurnedCameras

_POINTS = 32  # of an outline


class Residuals:
    """Takes a run's records in order. A knock that the run allowed for still counts."""

    def __init__(self, job: Job) -> None:
        self._calibrated = {view.camera.name: view.camera for view in job.views}
        self._turned: dict[str, Camera] = {}
        self._pixels: dict[str, dict[int, float]] = {name: {} for name in self._calibrated}

    def add(self, record: FrameResult | TurnedCameras) -> None:
        if isinstance(record, TurnedCameras):
            self._turned = {camera.name: camera for camera in record.cameras}
            return
        for name, camera in self._calibrated.items():
            seen, drawn = record.observed.get(name, ()), record.tracked.get(name, ())
            if len(seen) > 1 and len(drawn):
                drawn = np.asarray(drawn[:: len(drawn) // _POINTS + 1], float)
                if name in self._turned:
                    drawn = camera.project(camera.position + self._turned[name].rays(drawn))
                self._pixels[name][record.frame] = _mean_distance(drawn, np.asarray(seen))

    def means(self) -> dict[str, float]:
        """Pixels by camera; NaN for one that never had a silhouette."""
        return {name: fmean(own.values()) if own else np.nan for name, own in self._pixels.items()}


def _mean_distance(points: Floats, outline: Floats) -> float:
    """From points (N, 2) to the segment between their two nearest of an unordered outline's."""
    outline, rows = outline.astype(float), np.arange(len(points))
    squares = np.einsum("nd,nd->n", outline, outline) - 2 * points @ outline.T
    nearest = squares.argmin(axis=1)
    squares[rows, nearest] = np.inf
    a, b = outline[nearest], outline[squares.argmin(axis=1)]
    along = ((points - a) * (b - a)).sum(axis=1) / (((b - a) ** 2).sum(axis=1) + 1e-12)
    return float(np.linalg.norm(a + along.clip(0, 1)[:, None] * (b - a) - points, axis=1).mean())
