"""The pose prior: joint limits, typical joint angles, and closeness to the expected pose."""

import numpy as np

from ..arrays import Floats
from ..body.articulation import Articulation
from ..body.body_model import BodyModel
from ..body.joint_limits import JointLimits
from ..body.skeleton import Pose
from ..geometry import quaternions, rotations
from ..jit import gil_kernel

_ANATOMY_SIGMA = np.radians(8)  # of an angle beyond an anatomical limit
_ARTIST_SIGMA = np.radians(0.1)  # of an angle beyond a limit that the artist set
_STEP = 1e-6  # radians, for finite differences


class PosePrior:
    """Σ over bones of (angle past a limit / σₗ)² + (angle / σₐ)² + (deviation / `sigma`)².

    σₗ is the limit's softness and σₐ the joint's anatomical standard deviation. The deviation is
    from the `expected` pose. `sigma`, a scalar or (J,), is in radians for a rotation and in units
    of `Articulation.stride` for a translation.
    """

    def __init__(
        self,
        body_model: BodyModel,
        articulation: Articulation,
        expected: Pose,
        sigma: Floats | float,
    ) -> None:
        self.body_model, self.articulation, self.expected = body_model, articulation, expected
        sigmas = np.full(len(body_model.skeleton), sigma, float)[:, None]
        self._rotation_sigmas, self._translation_sigmas = (
            sigmas[articulation.rotated],
            sigmas[articulation.moved],
        )
        self._anatomy = body_model.anatomy.take(articulation.rotated)
        self._limits = body_model.limits and body_model.limits.take(articulation.rotated)
        artist_bounds = (
            [_packed(self._limits, _ARTIST_SIGMA, angle_prior=False)] if self._limits else []
        )
        self._bounds = np.array(
            [_packed(self._anatomy, _ANATOMY_SIGMA, angle_prior=True), *artist_bounds]
        )

    def derived(
        self, articulation: Articulation, expected: Pose, sigma: Floats | float
    ) -> "PosePrior":
        """A prior of the same kind on other bones, or about another pose."""
        return PosePrior(self.body_model, articulation, expected, sigma)

    def residuals(self, quats: Floats) -> Floats:
        """The solved bones' rotations (..., B, 4) → (..., B, R)."""
        anatomy, angles = self._anatomy, self._anatomy.angles(quats)
        parts = [
            (angles - np.clip(angles, anatomy.low, anatomy.high)) / _ANATOMY_SIGMA,
            angles / anatomy.sigmas,
            rotations.between(self.expected.rotations[self.articulation.rotated], quats)
            / self._rotation_sigmas,
        ]
        if self._limits:
            angles = self._limits.angles(quats)
            parts.append(
                (angles - np.clip(angles, self._limits.low, self._limits.high)) / _ARTIST_SIGMA
            )
        return np.concatenate(parts, axis=-1)

    def _translation_residuals(self, translations: Floats) -> Floats:
        deviations = (translations - self.expected.translations)[..., self.articulation.moved, :]
        return deviations / (self.articulation.stride * self._translation_sigmas)

    def energies(self, quats: Floats, translations: Floats) -> Floats:
        """Of poses given as rotations (..., J, 4) and translations (..., J, 3)."""
        parts = (
            self.residuals(quats[..., self.articulation.rotated, :]),
            self._translation_residuals(translations),
        )
        return (parts[0] ** 2).sum((-2, -1)) + (parts[1] ** 2).sum((-2, -1))

    def normal_equations(self, pose: Pose) -> tuple[Floats, Floats]:
        """JᵀJ (D, D) and Jᵀr (D,).

        A bone's residuals depend on that bone alone, so three finite differences give all of J.
        """
        articulation, scaled_residuals = (
            self.articulation,
            self._translation_residuals(pose.translations) / self._translation_sigmas,
        )
        quats = (
            np.array(each.rotations[articulation.rotated], float) for each in (pose, self.expected)
        )
        hessian, gradient = np.zeros((len(articulation),) * 2), np.zeros(len(articulation))
        _add_rotations(*quats, self._rotation_sigmas, self._bounds, hessian, gradient)  # type: ignore[call-arg]
        diagonal = np.arange(3 * len(self._rotation_sigmas), len(gradient))
        hessian[diagonal, diagonal], gradient[diagonal] = (
            self._translation_sigmas.repeat(3) ** -2,
            scaled_residuals.ravel(),
        )
        return hessian, gradient


def _packed(limits: JointLimits, limit_sigma: float, angle_prior: bool) -> Floats:
    """(B, 18) for `_add_rotations`: before, after, low, high, 1 / σₐ (or 0) and 1 / σₗ."""
    limit_weights = np.full((len(limits.low), 1), 1 / limit_sigma)
    return np.hstack(
        [
            limits.before,
            limits.after,
            limits.low,
            limits.high,
            angle_prior / limits.sigmas,
            limit_weights,
        ]
    )


@gil_kernel
def _add_rotations(
    quats: Floats,
    expected: Floats,
    sigmas: Floats,
    bounds: Floats,
    hessian: Floats,
    gradient: Floats,
) -> None:
    """The rotated bones' part of the normal equations; `bounds` is (kinds, B, 18)."""
    values = np.empty((4, 3 + 6 * len(bounds)))
    for bone in range(len(quats)):
        for k in range(4):
            step = quaternions.from_vector(_STEP * (k == 1), _STEP * (k == 2), _STEP * (k == 3))
            rotation = quaternions.multiply(quaternions.row(quats, bone), step)
            deviation = quaternions.between(quaternions.row(expected, bone), rotation)
            for c in range(3):
                values[k, c] = deviation[c] / sigmas[bone, 0]
            for kind in range(len(bounds)):
                own = bounds[kind, bone]
                inner = quaternions.multiply((own[0], own[1], own[2], own[3]), rotation)
                angles = quaternions.to_swing_twist(
                    quaternions.multiply(inner, (own[4], own[5], own[6], own[7]))
                )
                for c in range(3):
                    excess = angles[c] - min(max(angles[c], own[8 + c]), own[11 + c])
                    values[k, 3 + 6 * kind + c] = excess * own[17]
                    values[k, 6 + 6 * kind + c] = angles[c] * own[14 + c]
        for r in range(values.shape[1]):
            for k in range(1, 4):
                change = values[k, r] - values[0, r]
                values[k, r] = change / _STEP if abs(change) <= 0.1 else 0.0  # else it wrapped
            for i in range(3):
                gradient[3 * bone + i] += values[1 + i, r] * values[0, r]
                for j in range(3):
                    hessian[3 * bone + i, 3 * bone + j] += values[1 + i, r] * values[1 + j, r]
