"""An anatomical prior learned from example poses, by Parzen's estimator.

V = −⅓·Σ over the head, the upper and the lower body of log Σₗ exp(−d²(x, yₗ) / 2h²), where d² sums
8·(1 − |q·qₗ|) over the part's bones: for a small rotation, that is its angle squared.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..body.articulation import Articulation
from ..body.body_model import BodyModel
from ..body.skeleton import Pose
from ..geometry import rotations
from .pose_prior import PosePrior

_MAX_EXAMPLES = 200  # poses kept of the example motion
_MIN_BANDWIDTH = 0.2  # radians; a static example would otherwise freeze its part
_WEIGHT = 4 / 3  # the paper's λ = 2, times ⅓, times 2 to match a sum of squares


@dataclass(frozen=True, eq=False)
class _Part:
    bones: Ints  # (B,)
    examples: Floats  # (L, B, 4)
    bandwidth: float  # radians

    def exponents(self, quats: Floats) -> Floats:
        """Rotations (..., J, 4) → (..., L)."""
        return -_squared_distances(quats[..., self.bones, :], self.examples) / (
            2 * self.bandwidth**2
        )


def _squared_distances(quats: Floats, examples: Floats) -> Floats:
    """(..., B, 4) and (L, B, 4) → d² (..., L)."""
    flat = quats.reshape(-1, *quats.shape[-2:]).swapaxes(0, 1)
    cosines = np.abs(flat @ examples.transpose(1, 2, 0))
    return 8 * (1 - cosines).sum(0).reshape(*quats.shape[:-2], -1)


def _body_parts(body_model: BodyModel) -> list[Ints]:
    """The bones of each part, without the roots. A rig that is not humanoid is one part."""
    bones = np.setdiff1d(body_model.articulation.rotated, body_model.roots)
    if not (roles := body_model.roles):
        return [bones]
    below = body_model.skeleton.ancestry[:, bones]
    lower = below[roles["left_thigh"]] | below[roles["right_thigh"]]
    head = below[roles["head"]] | (bones == roles.get("neck", -1))
    return [bones[head], bones[~head & ~lower], bones[lower]]


class Parzen:
    """A Gaussian kernel density of the bones' rotations, for each body part."""

    def __init__(self, body_model: BodyModel, motion: Floats) -> None:
        """`motion` (F, J, 4) holds rotations of this body model's bones, as quaternions."""
        motion = motion[
            np.linspace(0, len(motion) - 1, min(len(motion), _MAX_EXAMPLES)).astype(int)
        ]
        motion = motion / np.linalg.norm(motion, axis=-1, keepdims=True)
        self.parts = []
        for bones in filter(len, _body_parts(body_model)):
            examples = motion[:, bones]
            # The widest gap to a second nearest neighbour; each example's nearest is itself.
            gaps = np.sort(_squared_distances(examples, examples), axis=1)[:, :3].max()
            self.parts.append(_Part(bones, examples, max(gaps, _MIN_BANDWIDTH**2) ** 0.5))

    def energies(self, quats: Floats) -> Floats:
        """The energy (...) of quaternions (..., J, 4), on the scale of a sum of squares."""
        total = np.zeros(quats.shape[:-2])
        for part in self.parts:
            exponents = part.exponents(quats)
            top = exponents.max(-1)
            total -= top + np.log(np.exp(exponents - top[..., None]).mean(-1))
        return _WEIGHT * total

    def derivatives(self, quats: Floats) -> tuple[Floats, Floats]:
        """By bone: half the energy's curvature bound (J,), and half its gradient (J, 3)."""
        curvatures, gradients = np.zeros(len(quats)), np.zeros((len(quats), 3))
        for part in self.parts:
            exponents = part.exponents(quats)
            weights = np.exp(exponents - exponents.max())
            relative = rotations.multiply(rotations.inverse(part.examples), quats[part.bones])
            chords = 2 * np.sign(relative[..., :1]) * relative[..., 1:]
            curvatures[part.bones] = stiffness = _WEIGHT / (2 * part.bandwidth**2)
            gradients[part.bones] = stiffness * np.average(chords, axis=0, weights=weights)
        return curvatures, gradients


class ParzenPrior(PosePrior):
    """Another prior plus the Parzen energy."""

    def __init__(self, prior: PosePrior, parzen: Parzen) -> None:
        vars(self).update(vars(prior))
        self._parzen = parzen

    def derived(
        self, articulation: Articulation, expected: Pose, sigma: Floats | float
    ) -> PosePrior:
        return ParzenPrior(super().derived(articulation, expected, sigma), self._parzen)

    def energies(self, quats: Floats, translations: Floats) -> Floats:
        return super().energies(quats, translations) + self._parzen.energies(quats)

    def normal_equations(self, pose: Pose) -> tuple[Floats, Floats]:
        hessian, gradient = super().normal_equations(pose)
        curvatures, gradients = (
            a[self.articulation.rotated] for a in self._parzen.derivatives(pose.rotations)
        )
        diagonal = np.arange(gradients.size)
        hessian[diagonal, diagonal] += np.repeat(curvatures, 3)
        gradient[diagonal] += gradients.ravel()
        return hessian, gradient
