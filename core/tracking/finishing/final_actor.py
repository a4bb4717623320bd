"""One actor's final results: the pose, the surface on it, and how well they fit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...body.body_model import BodyModel
from ...body.kinematics import PosedSkeleton
from ...job.job import Job, Motion
from ...job.records import ActorResult, FrameResult
from ...outputs.review_contours import model_contour
from ...terms.fit_scoring import score_fit
from ...thread_pool import parallel_map
from ...trajectory.sensors import Sensors
from ...trajectory.term import geman_mcclure_weights
from ...trajectory.uncertainty import CONTOUR_DOUBT
from .final_surface import Clothes, FinalSurface

_CARRY_SCALE = 0.1  # metres; a pose that moves a vertex further has corrected a limb


def _carried_offsets(
    model: BodyModel, offsets: Floats, tracked: PosedSkeleton, final: PosedSkeleton
) -> Floats:
    """The offsets (P, 3) with which the surface is where it was captured, in the final pose."""
    skin = model.proxy.skin.shifted(offsets)
    gaps = tracked.points(skin) - final.points(skin)
    weights = geman_mcclure_weights(np.linalg.norm(gaps, axis=1), _CARRY_SCALE * model.unit)
    # Skinning is nearly a scaled rotation, whose inverse is its transpose over the squared scale.
    change = np.einsum("pr,prd->pd", gaps, final.linear_maps(skin)) / model.metres**2
    return (offsets + (weights * model.proxy.capturable)[:, None] * change).astype(np.float32)


class FinalActor:
    """One actor's results, which must be asked for in rising order of frames."""

    def __init__(
        self, model: BodyModel, sensors: Sensors, solved: Motion, smoothed: Motion, job: Job
    ) -> None:
        self._model, self._solved = model, solved
        self._exact, actor = (
            job.has_exact_silhouettes,
            next(a for a in job.actors if a.name == solved.actor),
        )
        held = len(job.actors) > 1 and all(
            f in actor.holds and actor.holds[f].bones.all() for f in job.frames
        )
        self._captures = job.captures_surface and not held
        self._surface = FinalSurface(model, sensors, smoothed, actor, self._exact)

    def find_clothes(self, tracked: Mapping[int, FrameResult]) -> Clothes:
        return self._surface.find_clothes(tracked) if self._captures else Clothes()

    def prepare(self, tracked: Mapping[int, FrameResult], clothes: Clothes) -> Iterator[float]:
        """Before the first `result`. Yields the fraction that is done."""
        return self._surface.prepare(tracked, clothes)

    def offsets(self, row: int, tracked: ActorResult) -> Floats | None:
        """Only the surface of `result`, which this replaces for the row."""
        model, observations = self._model, tracked.evidence
        if observations.pose_only and tracked.offsets is not None:
            poses = model.kinematics.posed(tracked.pose), self._surface.pose_at(row)
            return _carried_offsets(model, tracked.offsets, *poses)
        return self._surface.capture(row, observations) if self._captures else tracked.offsets

    def result(self, row: int, tracked: ActorResult) -> tuple[ActorResult, dict[str, Floats]]:
        """The result, and by view the body's contour (N, 2) in the footage's pixels.

        The surface is captured on the smoothed pose, which is the one that is shown. The result
        holds the pose before smoothing, for undoing that.
        """
        model, posed, observations = self._model, self._surface.pose_at(row), tracked.evidence
        offsets, skin = self.offsets(row, tracked), model.proxy.skin
        if self._captures and offsets is not None:
            skin = skin.shifted(offsets)
        terms = self._surface.contour_terms(row, observations)
        points, doubt, fit_mm = posed.points(skin), self._solved.doubt[row], tracked.fit_mm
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
        result = replace(tracked, pose=self._solved.pose(row), offsets=offsets, observations=None)
        result = replace(result, fit_mm=fit_mm, doubt=doubt)
        return result, dict(zip(terms, outlines))
