"""Which poses people take: a mixture of Student's t distributions over `JointAngles`.

tools/learn_pose_prior.py learns it from the CMU Graphics Lab Motion Capture Database
(mocap.cs.cmu.edu, created with funding from NSF EIA-0196217). The tails are heavy, so a pose
unlike any example, such as a cartwheel, is hardly pulled.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..body.body_model import BodyModel
from ..body.joint_angles import JointAngles
from ..body.skeleton import Pose
from .pose_prior import PosePrior

PATH = Path(__file__).with_name("pose_mixture.npz")


@dataclass(frozen=True, eq=False)
class PoseMixture:
    """p(x) = Σₖ wₖ·|Lₖ|·(1 + ‖Lₖ·(x − μₖ)‖² / ν)^(−(ν + n) / 2), up to a constant."""

    weights: Floats  # (K,) w
    means: Floats  # (K, n) μ
    whitening: Floats  # (K, n, n) L, lower triangular
    degrees: Floats  # () ν
    reference: Floats  # see `JointAngles`

    def log_densities(self, values: Floats) -> tuple[Floats, Floats]:
        """For values (F, n): each component's log density, and its IRLS weight; both (F, K)."""
        size = values.shape[1]
        whitened = (values @ self.whitening.reshape(-1, size).T).reshape(len(values), -1, size)
        whitened -= (self.whitening @ self.means[..., None])[..., 0]
        squares = np.einsum("fkn,fkn->fk", whitened, whitened)
        scales = np.log(self.weights) + np.log(np.einsum("kii->ki", self.whitening)).sum(1)
        logs = scales - (self.degrees + size) / 2 * np.log1p(squares / self.degrees)
        return logs, (self.degrees + size) / (self.degrees + squares)

    def energies(self, values: Floats) -> Floats:
        """(F,) −2·log p, which is on the scale of a sum of squares."""
        return -2 * np.logaddexp.reduce(self.log_densities(values)[0], axis=1)

    def quadratic_bound(self, values: Floats) -> tuple[Floats, Floats]:
        """Half the Hessian (F, n, n) and half the gradient (F, n) of EM's bound on `energies`."""
        logs, weights = self.log_densities(values)
        weights *= np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
        precisions = self.whitening.swapaxes(1, 2) @ self.whitening
        hessians = np.tensordot(weights, precisions, 1)
        targets = weights @ (precisions @ self.means[..., None])[..., 0]
        return hessians, (hessians @ values[..., None])[..., 0] - targets

    @cached_property
    def unimodal(self) -> "PoseMixture":
        """One Gaussian with the mixture's mean and spread, which has no local minimum."""
        mean, factors = self.weights @ self.means, np.linalg.inv(self.whitening)
        offsets: Floats = self.means - mean
        covariances = factors @ factors.swapaxes(1, 2) + offsets[:, :, None] * offsets[:, None]
        whitening = np.linalg.inv(np.linalg.cholesky(np.tensordot(self.weights, covariances, 1)))
        return PoseMixture(np.ones(1), mean[None], whitening[None], np.array(1e9), self.reference)


@cache
def pose_mixture() -> PoseMixture:
    with np.load(PATH) as arrays:
        return PoseMixture(**{name: values.astype(float) for name, values in arrays.items()})


class NaturalPosePrior(PosePrior):
    """A `PosePrior` plus the learned prior, for the frame-by-frame tracker.

    It takes the mixture's unimodal form, linearised at the expected pose. So a limb that nothing
    shows goes to where it most often is, and the network's crop keeps room for it.
    """

    def __init__(self, prior: PosePrior, angles: JointAngles, weight: float) -> None:
        vars(self).update(vars(prior))
        articulation, self._origin = prior.articulation, prior.expected
        posed = prior.body_model.posed(prior.expected)
        twists, moves = articulation.twists(posed)[None], articulation.groups[1]
        values, (jacobian,) = angles.linearise(posed.quats[None], twists, moves)
        (hessian,), (gradient,) = pose_mixture().unimodal.quadratic_bound(values)
        self._hessian, self._gradient = (
            weight * jacobian.T @ hessian @ jacobian,
            weight * gradient @ jacobian,
        )

    def normal_equations(self, pose: Pose) -> tuple[Floats, Floats]:
        hessian, gradient = super().normal_equations(pose)
        step = self.articulation.difference(self._origin, pose)
        return hessian + self._hessian, gradient + self._gradient + self._hessian @ step


@lru_cache(maxsize=16)
def joint_angles(model: BodyModel) -> JointAngles | None:
    """As the mixture was learned; None if the rig is not a humanoid."""
    return (
        JointAngles(model.skeleton, model.roles, pose_mixture().reference) if model.roles else None
    )
