"""Fits one hand's parameters over a window of frames, by reweighted Gauss-Newton.

The energy has the landmarks' distances from their rays, the network's depth along each bone, pins,
the priors of `hand_priors`, and smoothness. No term spans more than three frames, so the normal
equations are banded.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from ..arrays import Bools, Floats, Ints
from ..geometry import rotations
from . import hand_priors
from .hand_kinematics import (
    ANGLES,
    JOINTS,
    PALM_LANDMARKS,
    PARENTS,
    SCALES,
    SHIFT,
    SIZE,
    WRIST,
    PosedHand,
    wrist_angles,
)
from .hand_observer import HandRays
from .hand_rig import Forearms, HandRig


@dataclass(frozen=True)
class HandSolverOptions:
    """Lengths are in palms. Standard deviations are of one frame in thirty to the second."""

    landmark_sigma: float = 0.045
    landmark_pixels: float = 1.5  # a further error, which tells in a small picture
    view_sigma: float = 0.06  # of a shift that all of a detection's landmarks share
    timing_sigma: float = 0.01  # seconds between the views, which shifts a moving hand further
    depth_sigma: float = 0.25  # of the network's depth along a bone
    pin_sigma: float = 0.001
    reach_sigma: float = 0.01  # of the shift along the forearm, in a frame with a pin
    robust_scales: tuple[float, ...] = (99, 99, 20, 10, 6, 4, 3, 2.5, 2.5)  # by iteration
    outlier_error: float = 3.0  # deviations: a detection this far off throughout counts half
    # By the parameters' kind (shift, wrist, fingers): change per frame, and change in that.
    speed_sigmas: tuple[float, ...] = (0.04, 0.15, 0.2)
    acceleration_sigmas: tuple[float, ...] = (0.015, 0.04, 0.04)
    ease_seconds: float = 0.15  # time constant of an unseen hand's return to the relaxed pose
    coverage_seconds: float = 0.15  # deviation of the window in which detections are counted
    coverage: tuple[float, float] = (0.3, 0.6)  # share of it: none is trusted, all are
    finger_support: float = 0.3  # agreeing views, at which a finger's doubt is 1
    palm_support: float = 1.2  # and a palm's: one view does not tell how far away it is
    initial_seconds: float = 0.1  # deviation of the window that gives the first palm
    damping: float = 4.0  # of a step, per radian²
    max_step: float = 0.6  # radians


_OPTIONS = HandSolverOptions()
_REFERENCE_FPS = 30.0
_FIXED = 1e9  # the weight that keeps a parameter as it is
_MAX_DOUBT = 1.5  # an unseen finger is in doubt, but never lost: it has a likely pose
# Parameters that speed up together: the shift, the wrist, the scales, and each finger.
_GROUPS = np.array([0] * 3 + [1] * 3 + [2] * 2 + [3 + finger for finger, *_ in JOINTS])
_MOVING = np.isin(np.arange(SIZE), np.r_[SCALES], invert=True)


@dataclass(frozen=True, eq=False)
class HandPins:
    """P landmarks that must lie on rays."""

    rows: Ints  # (P,) frames of the window
    landmarks: Ints  # (P,)
    origins: Floats  # (P, 3)
    directions: Floats  # (P, 3)


@dataclass(frozen=True, eq=False)
class HandWindow:
    """All that is known of one hand in F consecutive frames."""

    fps: float
    stride: int  # frames from one detection in a view to the next
    forearms: Forearms
    rays: HandRays
    means: Floats  # (F, SIZE) the parameters where nothing is seen, and of those that are fixed
    fixed: Bools  # (F, SIZE)
    reaches: Bools  # (F,) whether the arm will follow the parameters SHIFT
    pins: HandPins


def solve_hand(rig: HandRig, window: HandWindow) -> tuple[Floats, Floats]:
    """The parameters (F, SIZE), and the doubt (F, 6) of each finger and of the palm."""
    solver = HandSolver(rig, window)
    values = solver.initial()
    for iteration, scale in enumerate(_OPTIONS.robust_scales):
        values = values + solver.step(values, scale, adaptive=iteration > 2)
    for _ in _OPTIONS.robust_scales if len(window.pins.rows) else ():
        values = values + solver.step(values, scale, adaptive=True)
    limited = np.clip(values, hand_priors.LOW, hand_priors.HIGH)
    return np.where(window.fixed, window.means, limited), solver.doubt()


class HandSolver:
    """Works in each frame's forearm axes, with the origin at the tracked wrist."""

    def __init__(self, rig: HandRig, window: HandWindow) -> None:
        self._rig, self._window = rig, window
        rays, forearms = window.rays, window.forearms
        self._rate = window.fps / _REFERENCE_FPS
        self._directions = rays.directions @ forearms.axes[:, None]  # (F, V, 21, 3)
        self._sights = self._directions.mean(2)  # (F, V, 3)
        self._normals = _normals(self._directions, self._sights[:, :, None])  # (F, V, 21, 2, 3)
        self._origins = (rays.origins - forearms.wrists[:, None]) @ forearms.axes
        self._offsets = np.einsum("fvlkc,fvc->fvlk", self._normals, self._origins)
        # Stray detections of a hand that is mostly missed would make it flicker.
        coverage = self._local_mean(
            (rays.weights.max(2) > 0).any(1) * 1.0, _OPTIONS.coverage_seconds
        )
        low, high = _OPTIONS.coverage
        self._trust = np.clip((coverage - low) / (high - low), 0, 1)  # (F,)
        self._weights = rays.weights * self._trust[:, None, None]
        sigmas = np.hypot(_OPTIONS.landmark_sigma, _OPTIONS.landmark_pixels / rays.pixels)
        self._sigmas = rig.size * sigmas[..., None]
        self._precision = hand_priors.precision(rig.size) / self._rate
        self._support = self._weights.sum(1)  # (F, 21) the views that agree with each landmark

    def _local_mean(self, values: Floats, seconds: float) -> Floats:
        """Of values (F, ...) that only the frames with detections have."""
        sampled = self._window.rays.sampled * 1.0
        sigma = max(seconds * self._window.fps, self._window.stride / 2)
        total, count = (
            gaussian_filter1d(each, sigma, axis=-1, mode="constant")
            for each in (values.T * sampled, sampled)
        )
        return (total / np.maximum(count, 1e-9)).T

    def initial(self) -> Floats:
        """(F, SIZE) the means, with the palm turned as the detections near each frame have it."""
        window, values = self._window, self._window.means.copy()
        depths = np.linalg.norm(self._origins, axis=-1)[..., None] + np.nan_to_num(
            window.rays.depths
        )
        points = (depths[..., None] * self._directions)[:, :, PALM_LANDMARKS]
        model = PosedHand(self._rig.shape, np.zeros((1, SIZE))).landmarks[0, PALM_LANDMARKS]
        weights = self._weights[:, :, PALM_LANDMARKS].min(2)
        # Flat palms from several views add up to the true one, as their covariances do.
        covariance = np.einsum("fv,fvlc,ld->fcd", weights, points, model - model.mean(0))
        covariance = self._local_mean(covariance / self._rig.size**2, _OPTIONS.initial_seconds)
        tracked = PosedHand(self._rig.shape, values).palm
        palms = rotations.to_matrix(rotations.from_matrix(covariance + 0.01 * tracked))
        values[:, WRIST] = wrist_angles(palms)
        values = np.clip(values, hand_priors.LOW, hand_priors.HIGH)
        return np.where(window.fixed, window.means, values)

    def step(self, values: Floats, robust_scale: float, adaptive: bool) -> Floats:
        """(F, SIZE) one damped step. If `adaptive`, fast motion is smoothed less."""
        window = self._window
        hessian, gradient = self._data_equations(values, robust_scale)
        self._add_pins(values, hessian, gradient)
        hessian += self._precision
        gradient += (values - window.means) @ self._precision
        speed, acceleration = self._smoothness_weights(values, adaptive)
        # An unseen hand is pulled back as a damped spring would pull it.
        unseen = (1 - self._trust[:, None]) ** 2 * _MOVING
        pull = (
            unseen
            * self._stiffness(_OPTIONS.speed_sigmas, 1)
            / (_OPTIONS.ease_seconds * window.fps) ** 2
        )
        pull = pull + _FIXED * window.fixed
        excess, limit_weights = hand_priors.limit_rows(values)
        gradient += pull * (values - window.means) + limit_weights * excess
        damping = _OPTIONS.damping / self._rate
        hessian[:, np.arange(SIZE), np.arange(SIZE)] += pull + limit_weights + damping
        bands = np.zeros((2 * SIZE + 1, len(values), SIZE))
        for offset in range(SIZE):
            bands[offset, :, : SIZE - offset] = np.diagonal(hessian, -offset, 1, 2)
        for order, weights in enumerate((speed, acceleration), 1):
            _add_differences(bands, gradient, values, weights, order)
        bands = bands.reshape(len(bands), -1)[: values.size]
        step = -solveh_banded(bands, gradient.ravel(), lower=True, check_finite=False)
        return np.clip(step.reshape(values.shape), -_OPTIONS.max_step, _OPTIONS.max_step)

    def _data_equations(self, values: Floats, robust_scale: float) -> tuple[Floats, Floats]:
        """JᵀWJ (F, SIZE, SIZE) and JᵀWr (F, SIZE) of the detections."""
        hessian, gradient = np.zeros((len(values), SIZE, SIZE)), np.zeros(values.shape)
        rows = np.flatnonzero(self._weights.any((1, 2)))
        if not len(rows):
            return hessian, gradient
        posed, size = PosedHand(self._rig.shape, values[rows]), self._rig.size
        points, jacobian = posed.landmarks, posed.jacobian()
        normals, sigmas, weights = self._normals[rows], self._sigmas[rows], self._weights[rows]
        residuals = np.einsum("fvlkc,flc->fvlk", normals, points) - self._offsets[rows]
        travel = _OPTIONS.timing_sigma * self._window.rays.speeds[rows]
        view_precision = (np.hypot(_OPTIONS.view_sigma, travel) * size) ** -2

        # A view's shared shift is eliminated: with w = 1/σ², it is Σwr / (Σw + its own precision).
        def shared(precisions: Floats) -> tuple[Floats, Floats]:
            total = precisions.sum(2) + view_precision
            return np.einsum("fvl,fvlk->fvk", precisions, residuals) / total[..., None], total

        shift = shared(weights / sigmas**2)[0]
        squares = ((residuals - shift[:, :, None]) ** 2).sum(-1) / sigmas**2
        misfit = (weights * squares).sum(2) / (weights.sum(2) + 1e-9)
        misfit += view_precision * (shift**2).sum(-1) / 4
        tolerance = _OPTIONS.outlier_error * robust_scale / _OPTIONS.robust_scales[-1]
        weights = weights / (1 + (misfit[..., None] / tolerance**2) ** 2)
        robust = weights / (1 + squares / robust_scale**2)
        self._support[rows] = robust.sum(1)
        precisions = robust / sigmas**2
        shift, total = shared(precisions)
        across = normals.astype(np.float32) @ jacobian[:, None]  # (F, V, 21, 2, SIZE)
        common = np.einsum("fvl,fvlkd->fvkd", precisions / np.sqrt(total)[..., None], across)
        common = common.reshape(len(rows), -1, SIZE)
        bones = points - points[:, PARENTS], jacobian - jacobian[:, PARENTS]
        depths = self._window.rays.depths[rows]
        sights, sigma = self._sights[rows], _OPTIONS.depth_sigma * size
        misses = np.einsum("fvc,flc->fvl", sights, bones[0]) - (depths - depths[..., PARENTS])
        known, misses = np.isfinite(misses), np.nan_to_num(misses)
        depth_precisions = known * weights / (sigma**2 + (misses / robust_scale) ** 2)
        along = (sights.astype(np.float32)[:, None] @ bones[1]).swapaxes(1, 2)
        for each, errors, scale in (
            (across, residuals - shift[:, :, None], precisions[..., None]),
            (along, misses, depth_precisions),
        ):
            root = np.sqrt(scale)
            whitened = (each * root[..., None]).reshape(len(rows), -1, SIZE)
            hessian[rows] += whitened.swapaxes(1, 2) @ whitened
            gradient[rows] += ((errors * root).reshape(len(rows), 1, -1) @ whitened)[:, 0]
        hessian[rows] -= common.swapaxes(1, 2) @ common
        return hessian, gradient

    def _add_pins(self, values: Floats, hessian: Floats, gradient: Floats) -> None:
        """Pins are met by the rig's own joints, whatever the size of the actor's hand."""
        pins, forearms = self._window.pins, self._window.forearms
        if not len(pins.rows):
            return
        applied = np.ones((len(pins.rows), SIZE))
        applied[:, SCALES], applied[:, SHIFT] = 0, self._window.reaches[pins.rows, None]
        posed = PosedHand(self._rig.own_shape, applied * values[pins.rows])
        which, axes = (np.arange(len(pins.rows)), pins.landmarks), forearms.axes[pins.rows]
        normals = _normals(pins.directions, pins.directions) / (_OPTIONS.pin_sigma * self._rig.size)
        origins = (pins.origins - forearms.wrists[pins.rows])[..., None]
        residuals = normals @ (axes @ posed.points[which][..., None] - origins)
        jacobian = normals @ axes @ posed.jacobian()[which] * applied[:, None]
        np.add.at(hessian, pins.rows, jacobian.swapaxes(1, 2) @ jacobian)
        np.add.at(gradient, pins.rows, (jacobian * residuals).sum(1))
        # The arm follows exactly here, and a straight one would bend far to be a little shorter.
        rows, weight = np.unique(pins.rows), (_OPTIONS.reach_sigma * self._rig.size) ** -2
        hessian[rows, SHIFT.start, SHIFT.start] += weight
        gradient[rows, SHIFT.start] += weight * values[rows, SHIFT.start]

    def _stiffness(self, sigmas: tuple[float, ...], order: int) -> Floats:
        """(SIZE,) the weights of a difference of that order. The scales do not change at all."""
        deviations = np.empty(SIZE)
        deviations[SHIFT], deviations[WRIST], deviations[ANGLES] = sigmas
        deviations[SHIFT] *= self._rig.size
        deviations[SCALES] = 1e-3
        return self._rate ** (2 * order - 1) / deviations**2

    def _smoothness_weights(self, values: Floats, adaptive: bool) -> tuple[Floats, Floats]:
        """Of the first (F − 1, SIZE) and the second (F − 2, SIZE) differences.

        The loss is Charbonnier's where the hand is seen, which keeps a sign's quick change.
        """
        members, weights = _GROUPS[:, None] == _GROUPS, []
        for order, sigmas in enumerate((_OPTIONS.speed_sigmas, _OPTIONS.acceleration_sigmas), 1):
            stiffness, differences = self._stiffness(sigmas, order), np.diff(values, order, axis=0)
            squares = self._rate * stiffness * differences**2 @ members
            trust = self._trust[order // 2 :][: len(differences), None]
            weights.append(stiffness / np.sqrt(1 + adaptive * trust * squares))
        return weights[0], weights[1]

    def doubt(self) -> Floats:
        """(F, 6) from how many views agree with each finger and the palm, after the last step."""
        support = self._support[:, 1:].reshape(len(self._support), -1, 4).mean(2)
        palm = self._support[:, PALM_LANDMARKS].mean(1) / _OPTIONS.palm_support
        support = np.column_stack([support / _OPTIONS.finger_support, palm])
        support = self._local_mean(support, _OPTIONS.coverage_seconds / 2)
        return _MAX_DOUBT / (1 + (_MAX_DOUBT - 1) * support**2)


def _normals(directions: Floats, near: Floats) -> Floats:
    """(..., 2, 3) across each direction, and alike for those that share a direction `near`."""
    first = np.cross(directions, np.eye(3)[np.abs(near).argmin(-1)])
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    return np.stack([first, np.cross(directions, first)], axis=-2)


def _add_differences(
    bands: Floats, gradient: Floats, values: Floats, weights: Floats, order: int
) -> None:
    """Add Σ w·(Δᵒʳᵈᵉʳ values)² to the lower bands (2·SIZE + 1, F, SIZE) and the gradient."""
    taps, count = np.diff(np.eye(order + 1), order)[:, 0], len(weights)
    forces = weights * np.diff(values, order, axis=0)
    for i, tap in enumerate(taps):
        gradient[i : i + count] += tap * forces
        for j in range(i, order + 1):
            bands[(j - i) * SIZE, i : i + count] += tap * taps[j] * weights
