"""Non-rigid surface capture: estimates the proxy's vertex offsets, and predicts the next ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton, Skin
from ..solvers.laplacian_surface import SurfaceSolver
from ..solvers.slope_limit import SlopeLimit
from ..terms.stretch_term import StretchTerm
from ..terms.support.actor_state import SurfaceState
from ..terms.support.constraints import Term


@dataclass(frozen=True)
class SurfaceCaptureOptions:
    """The temporal model of the offsets. Lengths are for an actor of 1.75 m."""

    tight_sigma: float = 0.005  # metres by which even tight clothes move in a frame
    loose_sigma: float = 0.015  # metres, above which a vertex counts as loose cloth
    max_sigma: float = 0.06  # metres: the limit of a vertex's learned sigma
    max_step_sigma: float = 0.03  # metres: its limit as the prior of one frame's change
    sigma_gain: float = 0.8  # that sigma over the root of the running variance
    adaptation_rate: float = 0.05  # per frame, of the mean towards the offsets: the paper's λ
    decay_rate: float = 0.02  # per frame, of the mean back towards the template
    smoothing_rate: float = 0.0  # per frame, of the mean, in which creases would add up
    variance_rate: float = 0.15  # per frame, of the running variance
    half_retention_sigma: float = 0.012  # metres of sigma at which retention is halved
    normal_retention: float = 0.7  # of loose cloth's deviation along the normal, per frame
    tangent_retention: float = 0.4  # of its deviation along the surface, per frame
    strain_sigma: float = 0.04  # of the relative length of an edge of loose cloth
    first_frame_passes: int = 12  # in which the variance builds up from zero
    lasting_sigma: float = 0.04  # metres by which clothes and hair differ from a bare body
    lasting_scales: tuple[float, ...] = (2.0, 1.0, 0.4)  # the rounds' robust scales, in sigmas
    independent_frames: float = 15.0  # that all a take's frames count as, for its lasting shape


_OPTIONS = SurfaceCaptureOptions()
# A default body has no loose clothes of its own, so its skin must stretch to become them.
_BARE_OPTIONS = SurfaceCaptureOptions(
    smoothing_rate=0.5, normal_retention=0.8, tangent_retention=0.6, strain_sigma=0.3
)


def has_loose_cloth(sigmas: Floats, unit: float) -> bool:
    """From `SurfaceCapture.sigmas`."""
    sigma = np.hypot(_OPTIONS.tight_sigma * unit, np.quantile(sigmas, 0.95))
    return bool(sigma > _OPTIONS.loose_sigma * unit)


class SurfaceCapture:
    """Solves the proxy's offsets frame by frame, and learns their mean and variance."""

    def __init__(
        self,
        body_model: BodyModel,
        state: SurfaceState,
        bare: bool = False,
        max_slopes: Floats | None = None,
    ) -> None:
        """A default body is `bare`. `max_slopes` (P,) is as in `SlopeLimit`."""
        self._body_model, self._state, self._solver = body_model, state, SurfaceSolver(body_model)
        self._options = _BARE_OPTIONS if bare else _OPTIONS
        self._limit = None if max_slopes is None else SlopeLimit(body_model.proxy, max_slopes)
        self._lasting = np.zeros(state.offsets.shape)  # what the mean decays towards
        # Cached skins, each with the offsets that it came from:
        self._captured: tuple[Floats, Skin] | None = None
        self._predicted: tuple[Floats, Skin] | None = None

    @property
    def offsets(self) -> Floats:
        """(P, 3) from the proxy at rest, in the armature's units."""
        return self._state.offsets

    @property
    def sigmas(self) -> Floats:
        """(P,) metres: each vertex's standard deviation about its mean offset."""
        sigmas = self._options.sigma_gain * np.sqrt(self._state.variance, dtype=float)
        return np.minimum(sigmas, self._options.max_sigma * self._body_model.unit)

    @property
    def _step_sigmas(self) -> Floats:
        unit = self._body_model.unit
        sigmas = np.minimum(self.sigmas, self._options.max_step_sigma * unit)
        return np.hypot(self._options.tight_sigma * unit, sigmas)

    def captured_skin(self) -> Skin:
        """The proxy with the latest offsets."""
        if self._captured is None or self._captured[0] is not self.offsets:
            self._captured = self.offsets, self._body_model.proxy.skin.shifted(self.offsets)
        return self._captured[1]

    def predicted_skin(self) -> Skin:
        """The proxy with the offsets predicted for the next frame.

        Tight clothes return to the mean shape. Loose cloth decays towards it, or small errors of
        optical flow would accumulate as stretch.
        """
        if self._predicted is None or self._predicted[0] is not self.offsets:
            self._predicted = (
                self.offsets,
                self._body_model.proxy.skin.shifted(self._predicted_offsets()),
            )
        return self._predicted[1]

    def _predicted_offsets(self) -> Floats:
        mean_offsets, looseness = self._state.mean_offsets, self.sigmas[:, None] ** 2
        deviations = self._solver.smooth(self.offsets - mean_offsets)
        normal_part = self._along_normals(deviations)
        retained = (
            self._options.normal_retention * normal_part
            + self._options.tangent_retention * (deviations - normal_part)
        )
        return mean_offsets + retained * looseness / (
            looseness + (self._options.half_retention_sigma * self._body_model.unit) ** 2
        )

    def _along_normals(self, offsets: Floats) -> Floats:
        normals = self._body_model.proxy.normals
        return normals * (offsets * normals).sum(1, keepdims=True)

    def fit_lasting_shape(self, frames: Sequence[tuple[PosedSkeleton, Sequence[Term]]]) -> Floats:
        """The offsets (P, 3) that all these frames share, as of clothes that the body lacks."""
        model = self._body_model
        sigmas = np.full(len(model.proxy), self._options.lasting_sigma * model.unit)
        scales = [factor * sigmas for factor in self._options.lasting_scales]
        weight = min(1.0, self._options.independent_frames / len(frames))
        offsets = self._solver.refine(
            frames, model.proxy.skin, self._lasting, sigmas, scales, weight
        )
        return self._limited(offsets)

    def start_from(self, lasting: Floats) -> None:
        """Begin with these offsets (P, 3), and let the mean decay towards them."""
        self._lasting = lasting
        self._state.offsets = self._state.mean_offsets = lasting.astype(np.float32)

    def fitted(self, posed: PosedSkeleton, terms: Sequence[Term], offsets: Floats) -> Floats:
        """These offsets (P, 3), refined on the terms. The state stays as it is."""
        model = self._body_model
        sigmas = self._step_sigmas
        skin, start = model.proxy.skin.shifted(offsets), np.zeros(offsets.shape)
        correction = self._solver.refine([(posed, terms)], skin, start, sigmas, [2 * sigmas])
        return self._limited(offsets + correction).astype(np.float32)

    def _limited(self, offsets: Floats) -> Floats:
        return self._limit.applied(offsets) if self._limit else offsets

    def refine(self, posed: PosedSkeleton, terms: Sequence[Term], first: bool) -> None:
        """Fit the offsets to the terms, and update their mean and variance.

        The `first` frame takes several passes, to learn which vertices are loose.
        """
        for _ in range(self._options.first_frame_passes if first else 1):
            self._refine(posed, terms)

    def _refine(self, posed: PosedSkeleton, terms: Sequence[Term]) -> None:
        body_model, state = self._body_model, self._state
        predicted = self.predicted_skin().rest - body_model.proxy.skin.rest
        sigmas = self._step_sigmas
        # Tight clothes hardly move, so their first correspondences are the right ones.
        loose = has_loose_cloth(self.sigmas, body_model.unit)
        robust_scales = [3 * sigmas, 1.5 * sigmas] if loose else [2 * sigmas]
        if loose:
            cloth = sigmas > self._options.loose_sigma * body_model.unit
            terms = [*terms, StretchTerm(body_model, cloth, self._options.strain_sigma)]
        correction = self._solver.refine(
            [(posed, terms)], self.predicted_skin(), self.offsets - predicted, sigmas, robust_scales
        )
        offsets = self._limited(predicted + correction)
        deviations = offsets - state.mean_offsets
        squares = self._solver.smooth((deviations**2).sum(1, keepdims=True) * body_model.metres**2)[
            :, 0
        ]
        lasting, options = self._lasting, self._options
        drift = (1 - options.decay_rate) * (state.mean_offsets - lasting)
        drift += options.adaptation_rate * self._along_normals(deviations)
        if options.smoothing_rate:
            drift += options.smoothing_rate * (self._solver.smooth(drift) - drift)
        mean_offsets = lasting + drift
        variance = state.variance + self._options.variance_rate * (squares - state.variance)
        state.offsets, state.mean_offsets, state.variance = (
            values.astype(np.float32) for values in (offsets, mean_offsets, variance)
        )
