"""What is believed of a pose before looking: limits, habits, and that motion goes on."""

import numpy as np

from ..arrays import Floats
from ..body.articulation import Articulation
from ..body.body_model import BodyModel
from ..body.joint_limits import JointLimits
from ..body.skeleton import Pose
from ..geometry import quaternions, rotations
from ..jit import gil_kernel

_ANATOMY_GIVE = np.radians(8)
_ARTIST_GIVE = np.radians(0.1)
_STEP = 1e-6


class PosePrior:
    """Σ over bones of (angle past a limit / give)² + (angle / usual)² + (surprise / spread)².

    The surprise is the turn from the expected pose. `spread`, one for all or (J,), is in radians,
    and in strides for a shift.
    """

    def __init__(
        self,
        body_model: BodyModel,
        articulation: Articulation,
        expected: Pose,
        spread: Floats | float,
    ) -> None:
        self.body_model, self.articulation, self.expected = body_model, articulation, expected
        spreads = np.full(len(body_model.skeleton), spread, float)[:, None]
        self._turning, self._moving = spreads[articulation.rotated], spreads[articulation.moved]
        self._anatomy = body_model.anatomy.take(articulation.rotated)
        self._limits = body_model.limits and body_model.limits.take(articulation.rotated)
        artists = [_packed(self._limits, _ARTIST_GIVE, habits=False)] if self._limits else []
        self._bounds = np.array([_packed(self._anatomy, _ANATOMY_GIVE, habits=True), *artists])

    def derived(
        self, articulation: Articulation, expected: Pose, spread: Floats | float
    ) -> "PosePrior":
        """A prior of the same kind on other bones, or about another pose."""
        return PosePrior(self.body_model, articulation, expected, spread)

    def residuals(self, turns: Floats) -> Floats:
        """The solved bones' rotations (..., B, 4) → (..., B, R)."""
        anatomy, angles = self._anatomy, self._anatomy.angles(turns)
        parts = [
            (angles - np.clip(angles, anatomy.low, anatomy.high)) / _ANATOMY_GIVE,
            angles / anatomy.sigmas,
            rotations.between(self.expected.rotations[self.articulation.rotated], turns)
            / self._turning,
        ]
        if self._limits:
            angles = self._limits.angles(turns)
            parts.append(
                (angles - np.clip(angles, self._limits.low, self._limits.high)) / _ARTIST_GIVE
            )
        return np.concatenate(parts, axis=-1)

    def _shifts(self, translations: Floats) -> Floats:
        away = (translations - self.expected.translations)[..., self.articulation.moved, :]
        return away / (self.articulation.stride * self._moving)

    def energies(self, turns: Floats, translations: Floats) -> Floats:
        """Of poses given as rotations (..., J, 4) and translations (..., J, 3)."""
        parts = self.residuals(turns[..., self.articulation.rotated, :]), self._shifts(translations)
        return (parts[0] ** 2).sum((-2, -1)) + (parts[1] ** 2).sum((-2, -1))

    def normal_equations(self, pose: Pose) -> tuple[Floats, Floats]:
        """JᵀJ (D, D) and Jᵀr (D,). A bone's residuals depend on it alone: three nudges give J."""
        articulation, shifts = self.articulation, self._shifts(pose.translations) / self._moving
        turns = (
            np.array(each.rotations[articulation.rotated], float) for each in (pose, self.expected)
        )
        hessian, gradient = np.zeros((len(articulation),) * 2), np.zeros(len(articulation))
        _add_turns(*turns, self._turning, self._bounds, hessian, gradient)  # type: ignore[call-arg]
        moving = np.arange(3 * len(self._turning), len(gradient))
        hessian[moving, moving], gradient[moving] = self._moving.repeat(3) ** -2, shifts.ravel()
        return hessian, gradient


def _packed(limits: JointLimits, give: float, habits: bool) -> Floats:
    """(B, 18), for `_add_turns`."""
    gives = np.full((len(limits.low), 1), 1 / give)
    return np.hstack(
        [limits.before, limits.after, limits.low, limits.high, habits / limits.sigmas, gives]
    )


@gil_kernel
def _add_turns(
    turns: Floats,
    expected: Floats,
    spreads: Floats,
    bounds: Floats,
    hessian: Floats,
    gradient: Floats,
) -> None:
    """The rotated bones' part of the normal equations; `bounds` is (kinds, B, 18)."""
    values = np.empty((4, 3 + 6 * len(bounds)))
    for bone in range(len(turns)):
        for k in range(4):
            nudge = quaternions.from_vector(_STEP * (k == 1), _STEP * (k == 2), _STEP * (k == 3))
            turn = quaternions.multiply(quaternions.row(turns, bone), nudge)
            surprise = quaternions.between(quaternions.row(expected, bone), turn)
            for c in range(3):
                values[k, c] = surprise[c] / spreads[bone, 0]
            for kind in range(len(bounds)):
                own = bounds[kind, bone]
                inner = quaternions.multiply((own[0], own[1], own[2], own[3]), turn)
                angles = quaternions.to_swing_twist(
                    quaternions.multiply(inner, (own[4], own[5], own[6], own[7]))
                )
                for c in range(3):
                    beyond = angles[c] - min(max(angles[c], own[8 + c]), own[11 + c])
                    values[k, 3 + 6 * kind + c] = beyond * own[17]
                    values[k, 6 + 6 * kind + c] = angles[c] * own[14 + c]
        for r in range(values.shape[1]):
            for k in range(1, 4):
                change = values[k, r] - values[0, r]
                values[k, r] = change / _STEP if abs(change) <= 0.1 else 0.0  # or it wrapped round
            for i in range(3):
                gradient[3 * bone + i] += values[1 + i, r] * values[0, r]
                for j in range(3):
                    hessian[3 * bone + i, 3 * bone + j] += values[1 + i, r] * values[1 + j, r]
