"""Watches a run's own observations for signs of a faulty camera. It only suspects, and cheaply.

Distances are in reaches: see `landmarks.reach`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...body import landmarks
from ...body.body_model import BodyModel
from ...evidence.people.association import PersonTrack
from ...evidence.people.multi_view import TOLERANCE
from ...evidence.people.triangulation import Rays, resolve_flips
from ...job.job import Job, View
from ...job.records import FrameResult, Notice
from ..landmark_tracks.limb_lengths import REACH_PER_HEIGHT
from .camera_residuals import CameraResiduals
from .diagnosis import PLAUSIBLE_HEIGHTS


@dataclass(frozen=True)
class CameraWatchOptions:
    """What makes a window of frames suspect, and how many such windows make a camera so."""

    half_window: float = 0.5  # seconds
    suspect_windows: int = 3
    # Of the best view's detections in a window, for a view's error to be judged, and its lag.
    min_weights: tuple[float, float] = (0.15, 0.5)
    max_error: float = 0.06  # the mean distance from the landmarks to a view's rays
    max_fit_error: float = 0.035  # the same for triangulated landmarks
    max_shift: float = 0.015  # by which a lag moves the landmarks
    min_share: float = 0.2  # of the best view's detections in the whole take
    outline_ratio: float = 3.0  # of a view's error to the median view's
    min_outline_error: float = 0.01  # of the picture's longer side


_OPTIONS = CameraWatchOptions()
_JOINTS = landmarks.LIMB_JOINTS
MAX_LAG = 0.03  # seconds between two views that are in sync


def suspects_people(tracks: Sequence[PersonTrack], views: Sequence[View]) -> bool:
    """Whether a view hardly shows these people or misses them by much, or their size is absurd."""
    errors: dict[str, list[float]] = {view.camera.name: [] for view in views}
    for person in (person for track in tracks for person in track.frames.values()):
        distances = person.rays.distances(person.points) / landmarks.reach(person.points)
        means = np.average(distances[:, _JOINTS], axis=1, weights=person.rays.weights[:, _JOINTS])
        for name, mean in zip(person.detections_2d, means):
            errors[name].append(mean)
    most = max(map(len, errors.values()))
    return not PLAUSIBLE_HEIGHTS[0] < tracks[0].reach / REACH_PER_HEIGHT < PLAUSIBLE_HEIGHTS[
        1
    ] or any(
        len(own) <= _OPTIONS.min_share * most or np.median(own) > _OPTIONS.max_fit_error
        for own in errors.values()
    )


class CameraWatch:
    """Is told each frame's result, in the order of tracking."""

    def __init__(self, job: Job) -> None:
        self._job, self._outlines = job, CameraResiduals(job)
        self._names = [view.camera.name for view in job.views]
        self._length = max(round(_OPTIONS.half_window * job.rate), 2)
        self._sums: list[Floats] = []  # of the frames of the current window: see `_residual_sums`
        self._weights = np.zeros(len(job.views))
        self._last: dict[str, tuple[int, Floats]] = {}  # by actor: a frame, and its landmarks
        self._windows = self._suspect_windows = 0

    def add(self, result: FrameResult, body_models: Sequence[BodyModel]) -> None:
        sums = np.zeros((len(self._names), 5))
        for (name, actor), model in zip(result.actors.items(), body_models, strict=True):
            if model.landmarks is not None and not actor.absent:
                points = model.landmarks_in(actor.pose)
                frame, before = self._last.get(name, (result.frame, points))
                step = result.frame - frame
                rate = self._job.fps / step if abs(step) == abs(self._job.step) else 0.0
                self._last[name] = result.frame, points
                sums += self._residual_sums(result, name, points, rate * (points - before))
        self._sums.append(sums)
        self._weights += sums[:, 0]
        if result.frame % self._length == 0 or result.frame == self._job.frames[0]:
            self._outlines.add(result)
        if len(self._sums) == 2 * self._length:
            self._judge_window()
            del self._sums[: self._length]

    @property
    def is_alarmed(self) -> bool:
        return self._suspect_windows >= _OPTIONS.suspect_windows

    def suspects_in_the_end(self) -> bool:
        """Also by what only the whole take tells."""
        self._judge_window()
        filmed = self._weights[[view.video is not None for view in self._job.views]]
        detects = not self._job.has_exact_silhouettes and filmed.any()
        return bool(
            self.is_alarmed
            or 2 * self._suspect_windows > self._windows
            or (detects and filmed.min() < _OPTIONS.min_share * np.median(filmed))
            or self.outline_warnings()
        )

    def outline_warnings(self) -> list[Notice]:
        """For each view whose masks or plates lie far further from the body than the others' do."""
        views, errors = self._job.views, self._outlines.means()
        shares = np.array([errors[view.camera.name] / max(view.camera.size) for view in views])
        if not self._job.has_exact_silhouettes or np.isfinite(shares).sum() < 3:
            return []
        limit = max(_OPTIONS.outline_ratio * np.nanmedian(shares), _OPTIONS.min_outline_error)
        text = (
            "{} misses the actor by {:.0f} px, far more than the other cameras do. Check its "
            "calibration and its sync, or leave it out."
        )
        bad = [name for name, share in zip(self._names, shares) if share > limit]
        return [Notice(text.format(name, errors[name]), warning=True) for name in bad]

    def _residual_sums(
        self, result: FrameResult, actor: str, points: Floats, velocities: Floats
    ) -> Floats:
        """(C, 5): Σ w, Σ w·‖r‖, Σ u·r·v, Σ u·‖v‖² and Σ u, for residuals r and robust weights u.

        A view that is τ seconds off has r = τ·v, with v the velocity across its line of sight.
        """
        sums, reach = np.zeros((len(self._names), 5)), landmarks.reach(points)
        observations = result.actors[actor].observations
        stored: Mapping = observations.rays if observations else {}
        for index, view in enumerate(self._job.views):
            seen, camera = stored.get(view.camera.name), view.camera_at(result.frame)
            if seen is None or seen.pose_3d is None or camera is None:
                continue
            rays = Rays(
                *(np.array([a], float) for a in (camera.position, seen.directions, seen.weights))
            )
            rays = rays.reordered(resolve_flips(rays, points, TOLERANCE * reach))
            directions, weights = rays.directions[0, _JOINTS], rays.weights[0, _JOINTS]
            vectors = np.array([camera.position - points, velocities])[:, _JOINTS] / reach
            r, v = vectors - (vectors * directions).sum(-1, keepdims=True) * directions
            errors = np.linalg.norm(r, axis=1)
            robust = weights / (1 + (errors / (2 * TOLERANCE)) ** 2)
            sums[index, :2] = weights.sum(), weights @ np.minimum(errors, 4 * TOLERANCE)
            sums[index, 2:] = robust @ (r * v).sum(1), robust @ (v * v).sum(1), robust.sum()
        return sums

    def _judge_window(self) -> None:
        sums = np.sum(self._sums, axis=0) if self._sums else np.zeros((1, 5))
        # With masks, the network only runs on the few frames that went wrong.
        if self._job.has_exact_silhouettes and sums[:, 0].max() < len(self._sums):
            return
        shares = sums[:, 0] / (sums[:, 0].max() + 1e-9)
        weights, errors = sums[shares > _OPTIONS.min_weights[0], :2].T
        along, speeds, robust = sums[shares > _OPTIONS.min_weights[1], 2:].T
        if len(along):
            lag, speed = np.ptp(along / (speeds + 1e-9)), np.sqrt(speeds.sum() / robust.sum())
            self._windows += 1
            self._suspect_windows += bool(
                (errors / weights).max() > _OPTIONS.max_error
                or (lag > MAX_LAG and lag * speed > _OPTIONS.max_shift)
            )
