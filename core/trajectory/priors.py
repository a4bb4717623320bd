"""What is known of a motion without the footage: it is smooth, and its poses are natural."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..arrays import Floats
from ..geometry import rotations
from ..terms.learned_prior import joint_angles, pose_mixture
from ..terms.pose_prior import PosePrior
from .normal_equations import NormalEquations
from .point_rows import PointRows
from .posed_window import PosedWindow
from .term import TrajectoryTerm, WindowData


@dataclass(frozen=True)
class MotionPriorOptions:
    """Standard deviations of motion, and weights of the pose priors. For an actor of 1.75 m."""

    acceleration: float = 2.0  # metres / s² of a joint in quiet motion
    angular_acceleration: float = 25.0  # radians / s², likewise
    angular_velocity: float = 4.0  # radians / s
    adaptation_seconds: float = 0.06  # over which the motion's own vigour widens those
    learned_weight: float = 0.5  # of the learned prior in one frame; neighbours repeat the pose
    coarse_scale: float = 0.05  # metres of robust scale, above which the priors are convex
    anatomy_weight: float = 0.5  # likewise of `PosePrior`


_OPTIONS = MotionPriorOptions()
_WIDE = np.radians(46)
_FIRST_DIFFERENCE, _SECOND_DIFFERENCE = (-1.0, 1.0), (1.0, -2.0, 1.0)


class SmoothnessTerm(TrajectoryTerm):
    """Σ ‖a‖² / (σ² + the local mean of ‖a‖²), for the joints' accelerations a in the world, and
    likewise their angular accelerations and velocities. So a kick is smoothed less than a pause.
    """

    def __init__(self, data: WindowData, tracked: PosedWindow) -> None:
        super().__init__(data, tracked)
        model, count = tracked.model, max(len(tracked) - 2, 0)
        points = np.concatenate([model.heads[model.bones], model.ends])
        distinct = np.unique(model.skin.rest[points].round(6), axis=0, return_index=True)[1]
        self._size = len(distinct)
        frames = np.repeat(np.arange(count), self._size)
        self._rows = PointRows.along_axes(
            frames, np.tile(points[distinct], count), 0.0, _SECOND_DIFFERENCE
        )

    def add(self, window: PosedWindow, equations: NormalEquations, robust_scale: float) -> None:
        if len(window) < 2:
            return
        fps, articulation = self.data.fps, window.articulation
        turns = np.array([pose.rotations[articulation.rotated] for pose in window.poses])
        shifts = np.array([pose.translations[articulation.moved] for pose in window.poses])
        velocities = np.hstack(
            [
                rotations.between(turns[:-1], turns[1:]),
                np.diff(shifts, axis=0) / articulation.stride,
            ]
        )

        def add(taps: tuple[float, ...], differences: Floats, sigma: float) -> None:
            weights = self._weights(differences, sigma, robust_scale / window.unit)
            equations.add_differences(taps, weights, differences.reshape(weights.shape))

        add(_FIRST_DIFFERENCE, velocities, _OPTIONS.angular_velocity / fps)
        if len(window) > 2:
            add(
                _SECOND_DIFFERENCE,
                np.diff(velocities, axis=0),
                _OPTIONS.angular_acceleration / fps**2,
            )
            accelerations = window.residuals(self._rows).reshape(-1, self._size, 3)
            weights = self._weights(
                accelerations, _OPTIONS.acceleration * window.unit / fps**2, 0.0
            )
            window.add(equations, self._rows, weights.ravel())

    def _weights(self, differences: Floats, sigma: float, robust_scale: float) -> Floats:
        """(F, 3·N) for differences (F, N, 3)."""
        width = _OPTIONS.adaptation_seconds * self.data.fps
        local = gaussian_filter1d((differences**2).mean(2), width, axis=0, mode="nearest")
        if robust_scale > _OPTIONS.coarse_scale:
            local = np.minimum(local, 4 * sigma**2)
        return np.repeat(self.data.frame_weight / (sigma**2 + local), 3, axis=1)


class PosePriorTerm(TrajectoryTerm):
    """Joint limits on any rig, and the learned prior on a humanoid."""

    def __init__(self, data: WindowData, tracked: PosedWindow) -> None:
        super().__init__(data, tracked)
        model = tracked.model.body_model
        if model.roles:  # where a joint has a wide range, the learned prior knows better
            model = copy(model)
            sigmas = np.where(model.anatomy.sigmas > _WIDE, np.inf, model.anatomy.sigmas)
            model.anatomy = replace(model.anatomy, sigmas=sigmas)
        self._anatomy = PosePrior(model, model.articulation, tracked.poses[0], np.inf)
        self._angles = joint_angles(tracked.model.body_model)
        self.weight = data.frame_weight

    def add(self, window: PosedWindow, equations: NormalEquations, robust_scale: float) -> None:
        weight = _OPTIONS.anatomy_weight * self.weight
        for row, pose in enumerate(window.poses):
            hessian, gradient = self._anatomy.normal_equations(pose)
            equations.bands[row, 0] += weight * hessian
            equations.gradient[row] += weight * gradient
        if self._angles:
            moves = window.articulation.groups[1]
            values, jacobians = self._angles.linearise(window.bone_rotations, window.twists, moves)
            coarse = robust_scale > _OPTIONS.coarse_scale * window.unit
            mixture = pose_mixture().unimodal if coarse else pose_mixture()
            hessians, gradients = mixture.quadratic_bound(values)
            weighted = _OPTIONS.learned_weight * self.weight * jacobians.swapaxes(1, 2)
            equations.bands[:, 0] += weighted @ hessians @ jacobians
            equations.gradient[:] += (weighted @ gradients[..., None])[..., 0]
