"""Terms that hold joints where they were put: by the artist's pins, or by the tracker."""

import numpy as np

from ..terms.support.constraints import planes_through_rays
from .normal_equations import NormalEquations
from .point_rows import PointRows
from .posed_window import PosedWindow
from .term import TrajectoryTerm, WindowData

_PIN_SIGMA = 1e-4  # metres on an adult: exact, to the eye
_TRACKED_SIGMA = 0.003  # metres on an adult, of a joint that the tracker does not doubt


class PinTerm(TrajectoryTerm):
    """A pinned joint lies on the ray through its pin, in the camera as the artist sees it."""

    def __init__(self, data: WindowData, tracked: PosedWindow) -> None:
        super().__init__(data, tracked)
        sensors, frames, points, rays = tracked.sensors, [], [], []
        for pin in tracked.model.actor.pins:
            if pin.frame in data.frames and pin.view in sensors.index:
                camera = sensors.views[sensors.index[pin.view]].camera_at(pin.frame)
                if camera:
                    frames.append(data.frames.index(pin.frame))
                    points.append(tracked.model.heads[pin.bone])
                    rays.append([camera.position, camera.rays(np.array(pin.pixel))])
        planes = planes_through_rays(*np.reshape(rays, (-1, 2, 3)).swapaxes(0, 1).copy())
        self._rows = PointRows.of(np.repeat(frames, 2), np.repeat(points, 2), planes)

    def add(self, window: PosedWindow, equations: NormalEquations, robust_scale: float) -> None:
        weights = np.full(len(self._rows), (_PIN_SIGMA * window.unit) ** -2)
        window.add(equations, self._rows, weights)


class TrackedPoseTerm(TrajectoryTerm):
    """The tracked joints stand in for observations that are not kept, such as point clouds."""

    def __init__(self, data: WindowData, tracked: PosedWindow) -> None:
        super().__init__(data, tracked)
        model = tracked.model
        frames = np.flatnonzero([each.pose_only for each in data.observations])
        points, bones = (
            np.concatenate([model.heads[model.bones], model.ends]),
            np.tile(model.bones, 2),
        )
        targets = tracked.points[np.ix_(frames, points)].reshape(-1, 3)
        self._rows = PointRows.along_axes(
            np.repeat(frames, len(points)), np.tile(points, len(frames)), targets
        )
        sigmas = (
            _TRACKED_SIGMA
            * tracked.unit
            * (1 + 4 * np.nan_to_num(data.doubt[np.ix_(frames, bones)]) ** 4)
        )
        self._weights = np.repeat(sigmas.ravel() ** -2.0, 3)

    def add(self, window: PosedWindow, equations: NormalEquations, robust_scale: float) -> None:
        window.add(equations, self._rows, self._weights)
