"""The body's outline should lie on the stored contours, and its surface move as the flow says."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..terms.contour_term import ContourTerm
from ..terms.stored_observations import contour_terms
from ..thread_pool import parallel_map
from .normal_equations import NormalEquations
from .point_rows import PointRows, sensed_points
from .posed_window import PosedWindow
from .term import TrajectoryTerm, WindowData, geman_mcclure_weights


@dataclass(frozen=True)
class OutlineOptions:
    """Weights and thinning of the dense observations. Lengths are for an actor of 1.75 m."""

    exact_weight: float = 1.0  # of a contour from a mask or a plate
    estimated_weight: float = 1.5  # of one from the pose network, whose errors last
    default_body_sigma: float = 0.008  # metres by which clothes differ from any default body
    loose_sigma: float = 0.02  # metres of deviation over time, from which clothes are loose
    contour_stride: int = 3  # every so many matches are kept
    flow_weight: float = 0.5
    flow_rows: int = 200  # a frame, at most
    flow_reach: float = 0.06  # metres from the tracked pose, at which a match was of something else


_OPTIONS = OutlineOptions()


class OutlineTerm(TrajectoryTerm):
    """`ContourTerm` of every view and frame, matched again in each round."""

    def __init__(self, data: WindowData, tracked: PosedWindow) -> None:
        super().__init__(data, tracked)
        self.rows = PointRows.of(np.zeros(0), np.zeros(0), np.zeros((0, 4)), (1.0, 0.0))
        self.weights, self.tolerances = np.zeros((2, 0))

    def associate(self, window: PosedWindow, robust_scale: float) -> None:
        def match(row: int) -> list[tuple[Floats, ...]]:
            model, views = window.model, window.sensors.views
            observations, offsets = self.data.observations[row], self._clothes(window, row)
            terms = contour_terms(model.body_model, views, self.data.frames[row], observations)
            for term in terms.values() if model.shape_size else ():
                sigma = _OPTIONS.default_body_sigma * window.unit
                term.vertex_sigmas = np.hypot(term.vertex_sigmas, sigma)
            return [
                self._match(window, row, window.sensors.index[view], term, offsets, robust_scale)
                for view, term in terms.items()
            ]

        if parts := [part for frame in parallel_map(match, range(len(window))) for part in frame]:
            frames, corners, planes, shares, sensors, gains, self.weights, self.tolerances = map(
                np.concatenate, zip(*parts)
            )
            self.rows = PointRows.of(frames, corners, planes, shares, sensors, gains)

    def add(self, window: PosedWindow, equations: NormalEquations, robust_scale: float) -> None:
        scales = np.hypot(self.tolerances, robust_scale)
        weights = self.weights * geman_mcclure_weights(window.residuals(self.rows), scales)
        weights *= self.trust[
            self.rows.frames, window.model.body_model.limbs[self.rows.corners[:, 0]]
        ]
        window.add(equations, self.rows, weights, window.model.shape_size)

    def _clothes(self, window: PosedWindow, row: int) -> Floats:
        """(P, 3) how far the tracker expected the surface to be from the template, in the world.

        A default body's shape is solved instead, so only its loose clothes count.
        """
        model, surface = window.model, self.data.observations[row].surface
        count = len(model.body_model.proxy)
        if surface is None:
            return np.zeros((count, 3))
        offsets, sigmas = surface[:, :3].astype(float), surface[:, 3:].astype(float)
        if model.shape_size:
            offsets *= 1 - 1 / (1 + (sigmas / (_OPTIONS.loose_sigma * window.unit)) ** 4)
        skin = model.surface.shifted(offsets)
        return model.kinematics.posed(window.poses[row]).points(skin) - window.points[row, :count]

    def _match(
        self,
        window: PosedWindow,
        row: int,
        sensor: int,
        term: ContourTerm,
        offsets: Floats,
        robust_scale: float,
    ) -> tuple[Floats, ...]:
        frame, values = window.sensor_frames[row, sensor], window.sensors.values[sensor]
        points = sensed_points(window.points, row, frame, values)[: len(offsets)] + offsets
        stride = _OPTIONS.contour_stride
        corners, shares, planes, weights, tolerances = (
            column[self.data.frames[row] % stride :: stride]
            for column in term.rows(points, robust_scale)
        )
        planes[:, 3] += np.einsum("nk,nkd,nd->n", shares, offsets[corners], planes[:, :3])
        estimated, ones = bool(term.silhouette.blur), np.ones(len(planes), np.int32)
        gain = (
            _OPTIONS.estimated_weight * self.data.frame_weight
            if estimated
            else _OPTIONS.exact_weight
        )
        weights = stride * gain * weights
        return (
            row * ones,
            corners,
            planes,
            shares,
            sensor * ones,
            estimated * ones,
            weights,
            tolerances,
        )


class FlowTerm(TrajectoryTerm):
    """Σ w·ρ(n·(X[t] − X[t − 1]) − the measured displacement), over tracked points of the surface.

    It measures velocity, so the error of one frame is not handed on to the next.
    """

    def __init__(self, data: WindowData, tracked: PosedWindow) -> None:
        super().__init__(data, tracked)
        rows_of, parts = {frame: row for row, frame in enumerate(data.frames)}, []
        for row, each in enumerate(data.observations):
            if (flow := each.flow) and (before := rows_of.get(flow.previous_frame)) is not None:
                stride = len(flow.weights) // _OPTIONS.flow_rows + 1
                planes = np.column_stack([flow.directions * (row - before), -flow.displacements])
                looseness = 0.0 if each.surface is None else each.surface[flow.corners[:, 0], 3]
                # Loose cloth says little about the bones under it.
                tolerances = np.hypot(flow.tolerances, 2.5 * np.asarray(looseness, float))
                weights = stride * flow.weights * (flow.tolerances / tolerances) ** 2
                first = np.full(len(planes), min(row, before))
                columns = first, flow.corners, planes, flow.shares, weights, tolerances
                parts.append([column[::stride] for column in columns])
        self._rows = None
        if parts:
            frames, corners, planes, shares, self._weights, self._tolerances = map(
                np.concatenate, zip(*parts)
            )
            self._rows = PointRows.of(frames, corners, planes, shares, taps=(-1.0, 1.0))
            self._tracked = tracked.points[self._rows.frames, self._rows.corners[:, 0]]

    def add(self, window: PosedWindow, equations: NormalEquations, robust_scale: float) -> None:
        if (rows := self._rows) is None:
            return
        moved = window.points[rows.frames, rows.corners[:, 0]] - self._tracked
        across = np.einsum("nd,nd->n", moved, rows.planes[:, :3])
        weights = _OPTIONS.flow_weight * self._weights
        weights = weights * geman_mcclure_weights(across, _OPTIONS.flow_reach * window.unit)
        weights *= self.trust[rows.frames, window.model.body_model.limbs[rows.corners[:, 0]]]
        scales = np.hypot(self._tolerances, robust_scale / 4)
        window.add(equations, rows, weights * geman_mcclure_weights(window.residuals(rows), scales))
