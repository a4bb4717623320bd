"""Captures one actor's surface on its final poses, from the stored observations."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...body.body_model import BodyModel
from ...body.kinematics import PosedSkeleton, Skin
from ...job.job import Actor, Motion
from ...job.observations import ActorObservations, FlowObservation
from ...job.records import FrameResult
from ...terms.contour_term import ContourTerm
from ...terms.stored_observations import contour_terms
from ...terms.support.actor_state import SurfaceState
from ...terms.support.constraints import Constraints, FixedTerm, Term
from ...trajectory.point_rows import sensed_points
from ...trajectory.sensors import Sensors
from ..surface_capture import SurfaceCapture, has_loose_cloth

_FLOW_WEIGHT = 0.5  # below 1 because its errors add up from frame to frame
_SAMPLE_FRAMES = 24  # from which the lasting shape of the clothes, or their looseness, is found
_MAX_SLOPE = 0.45  # of the offsets along the surface, with estimated silhouettes
_MAX_EXACT_SLOPE = 4.0  # on a default body with masks or plates, which may have to become a skirt
_DETAIL_SLOPE = 0.08  # on the face and the hands, which are too fine for silhouettes
_FACE_RADIUS = 0.06  # metres round the landmarks of the face


def _max_slopes(model: BodyModel, slope: float) -> Floats:
    """(P,) for `SlopeLimit`: `slope`, but less on a humanoid's face and hands."""
    skin, detail = model.proxy.skin, np.zeros(len(model.proxy))
    if model.landmarks:
        face = model.landmarks.rest[: landmarks.SHOULDERS[0]]  # the face's come first
        distances = np.linalg.norm(skin.rest[:, None] - face, axis=2).min(1) * model.metres
        on_face = np.exp(-((distances / (_FACE_RADIUS * model.unit)) ** 4))
        detail = np.maximum(model.hand_shares, on_face)
    return slope * (_DETAIL_SLOPE / slope) ** detail


class _CorrectedContour:
    """A view's `ContourTerm`, for a camera that sees each vertex moved by `shifts` (P, 3)."""

    def __init__(self, term: ContourTerm, shifts: Floats) -> None:
        self._term, self._shifts = term, shifts

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        rows = Constraints(skin, *self._term.rows(posed.points(skin) + self._shifts, robust_scale))
        shifted = np.einsum("nd,nd->n", self._shifts[rows.corners[:, 0]], rows.planes[:, :3])
        rows.planes[:, 3] += shifted
        return rows


@dataclass(frozen=True, eq=False)
class Clothes:
    """What a whole take shows of an actor's clothes."""

    lasting: Floats | None = None  # (P, 3) the offsets of a default body that all frames share
    is_loose: bool = False  # whether a template has loose cloth that optical flow follows


class FinalSurface:
    """Call `prepare`, then `capture` for each row of the motion in rising order."""

    def __init__(
        self, model: BodyModel, sensors: Sensors, motion: Motion, actor: Actor, exact: bool
    ) -> None:
        self._model, self._sensors, self._motion = model, sensors, motion
        self._is_bare = bool(actor.shape)
        slope = _MAX_EXACT_SLOPE if exact else _MAX_SLOPE
        self._slopes = _max_slopes(model, slope) if self._is_bare or not exact else None
        # Such a body lies too far from the true surface for flow to be anchored on it.
        self._is_approximate = self._is_bare and not exact
        self._backward: Floats | None = None  # (F, P, 3) the offsets of the backward pass
        self.pose_at = lru_cache(3)(lambda row: model.kinematics.posed(motion.pose(row)))
        self._terms: tuple[int, dict[str, ContourTerm], list[Term]] = (-1, {}, [])  # of one row
        self._restart()

    @property
    def sigmas(self) -> Floats:
        """See `SurfaceCapture.sigmas`."""
        return self._capture.sigmas

    def find_clothes(self, tracked: Mapping[int, FrameResult]) -> Clothes:
        count = len(self._motion.frames)
        rows = np.linspace(0, count - 1, min(count, _SAMPLE_FRAMES)).astype(int).tolist()
        samples = ((row, self._observed(tracked, row)) for row in rows)
        if self._is_approximate:
            frames = [(self.pose_at(row), self._contours(row, each)) for row, each in samples]
            return Clothes(lasting=self._capture.fit_lasting_shape(frames))
        is_loose = not self._is_bare and any(self._has_flow_on_cloth(each) for _, each in samples)
        return Clothes(is_loose=is_loose)

    def prepare(self, tracked: Mapping[int, FrameResult], clothes: Clothes) -> Iterator[float]:
        """Loose cloth gets a backward pass. Yields the fraction that is done."""
        if clothes.lasting is not None:
            self._capture.start_from(clothes.lasting)
        elif clothes.is_loose:
            count = len(self._motion.frames)
            backward = np.empty((count, len(self.sigmas), 3), np.float16)
            for row in reversed(range(count)):
                backward[row] = self._step(row, self._observed(tracked, row))
                yield 1 - row / count
            self._backward = backward
            self._restart()

    def contour_terms(self, row: int, observations: ActorObservations) -> dict[str, ContourTerm]:
        """By view. They are made once for a row that is asked for several times running."""
        if self._terms[0] != row:
            frame = int(self._motion.frames[row])
            terms = contour_terms(self._model, self._sensors.views, frame, observations)
            self._terms = row, terms, []
        return self._terms[1]

    def capture(self, row: int, observations: ActorObservations) -> Floats:
        """The offsets (P, 3). Flow drifts one way in each pass, so their mean drifts less."""
        offsets = self._step(row, observations)
        if self._backward is None:
            return offsets
        # Where the passes differ, their mean lies inside the contours.
        mean, contours = (offsets + self._backward[row]) / 2, self._contours(row, observations)
        return self._capture.fitted(self.pose_at(row), contours, mean)

    def _restart(self) -> None:
        state = SurfaceState.zero(len(self._model.proxy))
        self._capture = SurfaceCapture(self._model, state, self._is_bare, self._slopes)
        self._previous: tuple[int, FlowObservation | None] | None = None  # a row and its flow

    def _observed(self, tracked: Mapping[int, FrameResult], row: int) -> ActorObservations:
        return tracked[int(self._motion.frames[row])].actors[self._motion.actor].evidence

    def _has_flow_on_cloth(self, observations: ActorObservations) -> bool:
        surface = observations.surface
        if surface is None or observations.flow is None:
            return False
        return has_loose_cloth(surface[:, 3].astype(float), self._model.unit)

    def _step(self, row: int, observations: ActorObservations) -> Floats:
        terms = self._contours(row, observations)
        if not self._is_approximate:
            terms = terms + self._flow(row, observations.flow)
        self._capture.refine(self.pose_at(row), terms, first=self._previous is None)
        self._previous = row, observations.flow
        return self._capture.offsets

    def _contours(self, row: int, observations: ActorObservations) -> list[Term]:
        terms, corrected = self.contour_terms(row, observations), self._terms[2]
        if corrected:
            return corrected
        sensors, skin, frames = self._sensors, self._model.proxy.skin, self._motion.frames
        near = np.clip([row - 1, row, row + 1], 0, len(frames) - 1).tolist()
        points = np.array([self.pose_at(each).points(skin) for each in near], np.float32)
        axes = sensors.frames([int(frames[row])])[0]
        for view, shared in terms.items():
            sensor, term = sensors.index[view], copy(shared)
            shifts = sensed_points(points, 1, axes[sensor], sensors.values[sensor]) - points[1]
            term.vertex_sigmas = np.zeros(len(shifts))  # the cloth's offset is the unknown here
            corrected.append(_CorrectedContour(term, shifts))
        return corrected

    def _flow(self, row: int, own: FlowObservation | None) -> list[Term]:
        """The surface's motion since the previous step, whichever way that was tracked."""
        if self._previous is None:
            return []
        (previous, earlier), frames = self._previous, self._motion.frames
        if own and own.previous_frame == frames[previous]:
            sign, flow = 1.0, own
        elif earlier and earlier.previous_frame == frames[row]:
            sign, flow = -1.0, earlier
        else:
            return []
        skin, corners = self._capture.captured_skin(), flow.corners.astype(np.int32)
        shares, normals = flow.shares.astype(float), flow.directions.astype(float)
        points = self.pose_at(previous).points(skin)[corners]
        before = np.einsum("nk,nkd,nd->n", shares, points, normals)
        planes = np.column_stack([normals, -before - sign * flow.displacements])
        weights, tolerances = _FLOW_WEIGHT * flow.weights, flow.tolerances.astype(float)
        return [FixedTerm(Constraints(skin, corners, shares, planes, weights, tolerances))]
