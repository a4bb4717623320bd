"""Captures one actor's surface on its final poses, and scores their fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...body.body_model import BodyModel
from ...body.humanoid import SIDES
from ...body.kinematics import PosedSkeleton, Skin
from ...job.job import Job, Motion
from ...job.observations import ActorObservations, FlowObservation
from ...job.records import ActorResult, FrameResult
from ...outputs.review_contours import model_contour
from ...terms.contour_term import ContourTerm
from ...terms.fit_scoring import score_fit
from ...terms.stored_observations import contour_terms
from ...terms.support.actor_state import SurfaceState
from ...terms.support.constraints import Constraints, FixedTerm, Term
from ...thread_pool import parallel_map
from ...trajectory.point_rows import sensed_points
from ...trajectory.sensors import Sensors
from ...trajectory.uncertainty import CONTOUR_DOUBT
from ..surface_capture import SurfaceCapture

_FLOW_WEIGHT = 0.7  # on the surface, as in the tracker
_LASTING_FRAMES = 24  # from which the lasting shape of a default body's clothes is found
_MAX_SLOPE = 0.45  # of the offsets along the surface, with estimated silhouettes
_DETAIL_SLOPE = 0.08  # on the face and the hands, which are too fine for such silhouettes
_FACE_RADIUS = 0.06  # metres round the landmarks of the face


def _max_slopes(model: BodyModel) -> Floats:
    """(P,) for `limit_slopes`."""
    skin, detail = model.proxy.skin, np.zeros(len(model.proxy))
    if model.roles and model.landmarks:
        hands = model.skeleton.ancestry[[model.roles[f"{side}_hand"] for side in SIDES]].any(0)
        face = model.landmarks.rest[: landmarks.SHOULDERS[0]]  # the face's come first
        distances = np.linalg.norm(skin.rest[:, None] - face, axis=2).min(1) * model.metres
        on_face = np.exp(-((distances / (_FACE_RADIUS * model.unit)) ** 4))
        detail = np.maximum((hands[skin.bones] * skin.weights).sum(1), on_face)
    return _MAX_SLOPE + detail * (_DETAIL_SLOPE - _MAX_SLOPE)


class _CorrectedContour:
    """A view's `ContourTerm`, for a camera that sees each vertex moved by `shifts` (P, 3)."""

    def __init__(self, term: ContourTerm, shifts: Floats) -> None:
        self._term, self._shifts = term, shifts

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        rows = Constraints(skin, *self._term.rows(posed.points(skin) + self._shifts, robust_scale))
        shifted = np.einsum("nd,nd->n", self._shifts[rows.corners[:, 0]], rows.planes[:, :3])
        rows.planes[:, 3] += shifted
        return rows


class FinalActor:
    """One actor's results, which must be asked for in rising order of frames."""

    def __init__(
        self, model: BodyModel, sensors: Sensors, solved: Motion, smoothed: Motion, job: Job
    ) -> None:
        self._model, self._sensors, self.solved, self.smoothed = model, sensors, solved, smoothed
        self._exact, actor = (
            job.has_exact_silhouettes,
            next(a for a in job.actors if a.name == solved.actor),
        )
        held = len(job.actors) > 1 and all(
            f in actor.holds and actor.holds[f].bones.all() for f in job.frames
        )
        self._captures = job.settings.surface and not held
        state = SurfaceState.zero(len(model.proxy))
        self._surface = SurfaceCapture(model, state, None if self._exact else _max_slopes(model))
        # Such a body lies too far from the true surface for flow to be anchored on it.
        self._is_approximate = bool(actor.shape) and not self._exact
        self._posed: dict[int, PosedSkeleton] = {}  # the last few, by row
        self._backward_flow: FlowObservation | None = None

    def fit_lasting_shape(self, tracked: Mapping[int, FrameResult]) -> None:
        """Give a default body its clothes and hair, from evenly spaced frames."""
        if not (self._captures and self._is_approximate):
            return
        frames, count = [], len(self.solved.frames)
        for row in np.linspace(0, count - 1, min(count, _LASTING_FRAMES)).astype(int).tolist():
            frame = int(self.solved.frames[row])
            if observations := tracked[frame].actors[self.solved.actor].observations:
                terms = contour_terms(self._model, self._sensors.views, frame, observations)
                frames.append((self._pose_at(row), self._contours(row, terms)))
        self._posed.clear()
        if frames:
            self._surface.fit_lasting_shape(frames)

    def result(self, row: int, tracked: ActorResult) -> tuple[ActorResult, dict[str, Floats]]:
        """The result, and by view the body's contour (N, 2) in the footage's pixels.

        The surface is captured on the smoothed pose, which is the one that is shown. The result
        holds the pose before smoothing, for undoing that.
        """
        model, posed, frame = self._model, self._pose_at(row), int(self.solved.frames[row])
        observations = tracked.observations or ActorObservations(pose_only=True)
        terms = contour_terms(model, self._sensors.views, frame, observations)
        offsets, skin = tracked.offsets, model.proxy.skin
        if self._captures and not (observations.pose_only and offsets is not None):
            flow = [] if self._is_approximate else self._flow(row, observations.flow)
            surface_terms = self._contours(row, terms) + flow
            self._surface.refine(posed, surface_terms, first=row == 0)
            offsets, skin = self._surface.offsets, self._surface.captured_skin()
        points, doubt, fit_mm = posed.points(skin), self.solved.doubt[row], tracked.fit_mm
        if terms:
            for term in terms.values():
                term.vertex_sigmas = self._surface.sigmas
            fit = score_fit(model, list(terms.values()), points)
            fit_mm = 1000 * fit.fit
            if self._exact:
                doubt = np.maximum(doubt, CONTOUR_DOUBT * fit.doubt)
        elif observations.pose_only or tracked.absent:
            doubt = np.maximum(doubt, tracked.doubt)
        outlines = parallel_map(
            lambda term: model_contour(model, points, term.roi, term.silhouette.known),
            terms.values(),
        )
        result = replace(tracked, pose=self.solved.pose(row), offsets=offsets, observations=None)
        result = replace(result, fit_mm=fit_mm, doubt=doubt)
        return result, dict(zip(terms, outlines))

    def _pose_at(self, row: int) -> PosedSkeleton:
        row = min(max(row, 0), len(self.solved.frames) - 1)
        if row not in self._posed:
            self._posed.pop(row - 3, None)
            self._posed[row] = self._model.kinematics.posed(self.smoothed.pose(row))
        return self._posed[row]

    def _contours(self, row: int, terms: dict[str, ContourTerm]) -> list[Term]:
        sensors, skin = self._sensors, self._model.proxy.skin
        points = np.array([self._pose_at(row + k).points(skin) for k in (-1, 0, 1)], np.float32)
        frames, corrected = sensors.frames([int(self.solved.frames[row])])[0], list[Term]()
        for view, term in terms.items():
            values = sensors.values[sensors.index[view]]
            shifts = sensed_points(points, 1, frames[sensors.index[view]], values) - points[1]
            term.vertex_sigmas = np.zeros(len(shifts))  # the cloth's offset is the unknown here
            corrected.append(_CorrectedContour(term, shifts))
        return corrected

    def _flow(self, row: int, flow: FlowObservation | None) -> list[Term]:
        """The surface's motion since the frame before, whichever way that was tracked."""
        sign, earlier = 1.0, self._backward_flow
        self._backward_flow = (
            flow if flow and flow.previous_frame > self.solved.frames[row] else None
        )
        if flow is None or self._backward_flow:
            sign, flow = -1.0, earlier
        if flow is None or row == 0:
            return []
        skin = self._surface.captured_skin()
        corners, shares, normals = (
            flow.corners.astype(np.int32),
            *(values.astype(float) for values in (flow.shares, flow.directions)),
        )
        before = np.einsum(
            "nk,nkd,nd->n", shares, self._pose_at(row - 1).points(skin)[corners], normals
        )
        planes = np.column_stack([normals, -before - sign * flow.displacements])
        weights, tolerances = _FLOW_WEIGHT * flow.weights, flow.tolerances.astype(float)
        return [FixedTerm(Constraints(skin, corners, shares, planes, weights, tolerances))]
