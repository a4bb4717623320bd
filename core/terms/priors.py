"""What is believed of a pose before looking: limits, habits, and that motion goes on."""

import numpy as np

from ..arrays import Floats
from ..model import rotations
from ..model.articulation import Articulation
from ..model.figure import Figure
from ..model.skeleton import Pose

_ANATOMY_GIVE = np.radians(8)
_ARTIST_GIVE = np.radians(0.1)
_STEP = 1e-6
_NUDGES = rotations.from_vector(np.vstack([np.zeros(3), _STEP * np.eye(3)]))[:, None]


class PosePrior:
    """Σ over bones of (angle past a limit / give)² + (angle / usual)² + (surprise / spread)².

    The surprise is the turn from the expected pose. `spread`, one for all or (J,), is in radians,
    and in strides for a shift.
    """

    def __init__(
        self, figure: Figure, articulation: Articulation, expected: Pose, spread: Floats | float
    ) -> None:
        self.articulation, self.expected = articulation, expected
        spreads = np.broadcast_to(spread, len(figure.skeleton))[:, None]
        self._turning, self._moving = spreads[articulation.rotated], spreads[articulation.moved]
        self._anatomy = figure.anatomy.take(articulation.rotated)
        self._limits = figure.limits and figure.limits.take(articulation.rotated)

    def residuals(self, turns: Floats) -> Floats:
        """The solved bones' rotations (..., B, 4) → (..., B, R)."""
        anatomy, angles = self._anatomy, self._anatomy.angles(turns)
        parts = [
            (angles - np.clip(angles, anatomy.low, anatomy.high)) / _ANATOMY_GIVE,
            angles / anatomy.usual,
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
        nudged = self.residuals(
            rotations.multiply(pose.rotations[self.articulation.rotated], _NUDGES)
        )
        jacobians = (nudged[1:] - nudged[0]).swapaxes(0, 1) / _STEP
        jacobians[np.abs(jacobians) > 0.1 / _STEP] = 0  # an angle wrapped round
        count, shifts = len(jacobians), self._shifts(pose.translations)
        blocks = np.zeros((count + len(shifts), 3, count + len(shifts), 3))
        turning, moving = np.arange(count), np.arange(count, len(blocks))
        blocks[turning, :, turning] = jacobians @ jacobians.swapaxes(1, 2)
        blocks[moving, :, moving] = np.eye(3) / self._moving[..., None] ** 2
        gradient = np.concatenate(
            [(jacobians @ nudged[0][..., None])[..., 0], shifts / self._moving]
        )
        return blocks.reshape(gradient.size, gradient.size), gradient.ravel()
