"""An actor's captured surface, and what of it is carried to the next frame."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton, Skin
from ..solvers.laplacian_surface import SurfaceSolver
from ..terms.stretch_term import StretchTerm
from ..terms.support.actor_state import SurfaceState
from ..terms.support.constraints import Term

_TIGHT = 0.005  # metres by which even tight clothes stray in a frame
_LOOSE, _LOOSEST = 0.015, 0.06
_ADAPTATION = 0.05  # the paper's λ: how much of the refined shape the lasting one takes on
_FORGETTING = 0.02  # and how much of it goes back to the template
_LEARNING = 0.15  # for the spreads
_CLOTH = 0.012  # metres of spread at which a vertex keeps half of its last offset
_SPREAD_GAIN = 0.8
_FIRST_PASSES = 6
_KEPT_OUTWARD, _KEPT_SIDEWAYS = 0.8, 0.6  # of loose cloth's offset, from one frame to the next


class SurfaceCapture:
    """Solves the proxy's offsets frame by frame, and learns their mean and variance."""

    def __init__(self, body_model: BodyModel, state: SurfaceState) -> None:
        self._body_model, self._state, self._solver = body_model, state, SurfaceSolver(body_model)
        # Each with the offsets that it came from:
        self._captured: tuple[Floats, Skin] | None = None
        self._carried: tuple[Floats, Skin] | None = None

    @property
    def offsets(self) -> Floats:
        return self._state.offsets

    @property
    def spreads(self) -> Floats:
        """(P,) metres."""
        spreads = _SPREAD_GAIN * np.sqrt(self._state.variance, dtype=float)
        return np.minimum(spreads, _LOOSEST * self._body_model.unit)

    def captured(self) -> Skin:
        if self._captured is None or self._captured[0] is not self.offsets:
            self._captured = self.offsets, self._body_model.proxy.skin.shifted(self.offsets)
        return self._captured[1]

    def carried(self) -> Skin:
        """Tight clothes go back to the body. Loose cloth stays near where it was, but relaxes:
        flow's small errors would otherwise pile up into stretch that no cloth has."""
        if self._carried is None or self._carried[0] is not self.offsets:
            self._carried = (
                self.offsets,
                self._body_model.proxy.skin.shifted(self._carried_offsets()),
            )
        return self._carried[1]

    def _carried_offsets(self) -> Floats:
        shape, looseness = self._state.mean_offsets, self.spreads[:, None] ** 2
        strays = self._solver.smooth(self.offsets - shape)
        outward = self._along_normals(strays)
        kept = _KEPT_OUTWARD * outward + _KEPT_SIDEWAYS * (strays - outward)
        return shape + kept * looseness / (looseness + (_CLOTH * self._body_model.unit) ** 2)

    def _along_normals(self, offsets: Floats) -> Floats:
        normals = self._body_model.proxy.normals
        return normals * (offsets * normals).sum(1, keepdims=True)

    def refine(self, posed: PosedSkeleton, terms: Sequence[Term], first: bool) -> None:
        """A `first` frame is gone over again and again, as the cloth's looseness comes to light."""
        for _ in range(_FIRST_PASSES if first else 1):
            self._refine(posed, terms)

    def _refine(self, posed: PosedSkeleton, terms: Sequence[Term]) -> None:
        body_model, state = self._body_model, self._state
        carried = self.carried().rest - body_model.proxy.skin.rest
        sigmas = np.hypot(_TIGHT * body_model.unit, self.spreads)
        # Tight clothes hardly move, so their first correspondences are the right ones.
        loose = np.quantile(sigmas, 0.95) > _LOOSE * body_model.unit
        slacks = [3 * sigmas, 1.5 * sigmas] if loose else [2 * sigmas]
        if loose:
            terms = [*terms, StretchTerm(body_model, sigmas > _LOOSE * body_model.unit)]
        extra = self._solver.refine(
            posed, self.carried(), self.offsets - carried, sigmas, terms, slacks
        )
        offsets = carried + extra
        strays = offsets - state.mean_offsets
        squares = self._solver.smooth((strays**2).sum(1, keepdims=True) * body_model.metres**2)[
            :, 0
        ]
        shape = (1 - _FORGETTING) * state.mean_offsets + _ADAPTATION * self._along_normals(strays)
        variance = state.variance + _LEARNING * (squares - state.variance)
        state.offsets, state.mean_offsets, state.variance = (
            values.astype(np.float32) for values in (offsets, shape, variance)
        )
