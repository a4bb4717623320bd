"""An anatomical prior learned from example poses, by Parzen's estimator.

V = −⅓·Σ over the head, the upper and the lower body of log Σₗ exp(−d²(x, yₗ) / 2h²), where d² sums
8·(1 − |q·qₗ|) over the part's bones: for a small turn, that is its angle squared.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..body.articulation import Articulation
from ..body.body_model import BodyModel
from ..body.skeleton import Pose
from ..geometry import rotations
from .pose_prior import PosePrior

_EXAMPLES = 200
_NARROWEST = 0.2  # radians; a still example would otherwise freeze its part
_WEIGHT = 4 / 3  # the paper's λ = 2, the third, and 2 for a sum of squares


@dataclass(frozen=True, eq=False)
class _Part:
    bones: Ints  # (B,)
    examples: Floats  # (L, B, 4)
    bandwidth: float  # radians

    def exponents(self, turns: Floats) -> Floats:
        """Rotations (..., J, 4) → (..., L)."""
        return -_squares(turns[..., self.bones, :], self.examples) / (2 * self.bandwidth**2)


def _squares(turns: Floats, examples: Floats) -> Floats:
    """(..., B, 4) and (L, B, 4) → d² (..., L)."""
    flat = turns.reshape(-1, *turns.shape[-2:]).swapaxes(0, 1)
    cosines = np.abs(flat @ examples.transpose(1, 2, 0))
    return 8 * (1 - cosines).sum(0).reshape(*turns.shape[:-2], -1)


def _body_parts(body_model: BodyModel) -> list[Ints]:
    """A rig that is not human is one part. Where an actor stands and faces is in none."""
    bones = np.setdiff1d(body_model.articulation.rotated, body_model.roots)
    if not (roles := body_model.roles):
        return [bones]
    below = body_model.skeleton.ancestry[:, bones]
    lower = below[roles["left_thigh"]] | below[roles["right_thigh"]]
    head = below[roles["head"]] | (bones == roles.get("neck", -1))
    return [bones[head], bones[~head & ~lower], bones[lower]]


class Parzen:
    def __init__(self, body_model: BodyModel, motion: Floats) -> None:
        """`motion` (F, J, 4) holds rotations of this figure's bones."""
        motion = motion[np.linspace(0, len(motion) - 1, min(len(motion), _EXAMPLES)).astype(int)]
        motion = motion / np.linalg.norm(motion, axis=-1, keepdims=True)
        self.parts = []
        for bones in filter(len, _body_parts(body_model)):
            examples = motion[:, bones]
            # The widest gap to a second nearest neighbour; each example's nearest is itself.
            gaps = np.sort(_squares(examples, examples), axis=1)[:, :3].max()
            self.parts.append(_Part(bones, examples, max(gaps, _NARROWEST**2) ** 0.5))

    def energies(self, turns: Floats) -> Floats:
        """Of rotations (..., J, 4), as a sum of squares would count."""
        total = np.zeros(turns.shape[:-2])
        for part in self.parts:
            exponents = part.exponents(turns)
            top = exponents.max(-1)
            total -= top + np.log(np.exp(exponents - top[..., None]).mean(-1))
        return _WEIGHT * total

    def pulls(self, turns: Floats) -> tuple[Floats, Floats]:
        """By bone: half the energy's curvature at most (J,), and half its gradient (J, 3)."""
        curvatures, gradients = np.zeros(len(turns)), np.zeros((len(turns), 3))
        for part in self.parts:
            exponents = part.exponents(turns)
            weights = np.exp(exponents - exponents.max())
            away = rotations.multiply(rotations.inverse(part.examples), turns[part.bones])
            chords = 2 * np.sign(away[..., :1]) * away[..., 1:]
            curvatures[part.bones] = stiffness = _WEIGHT / (2 * part.bandwidth**2)
            gradients[part.bones] = stiffness * np.average(chords, axis=0, weights=weights)
        return curvatures, gradients


class ParzenPrior(PosePrior):
    """Another prior, and the examples' besides."""

    def __init__(self, prior: PosePrior, parzen: Parzen) -> None:
        vars(self).update(vars(prior))
        self._parzen = parzen

    def derived(
        self, articulation: Articulation, expected: Pose, spread: Floats | float
    ) -> PosePrior:
        return ParzenPrior(super().derived(articulation, expected, spread), self._parzen)

    def energies(self, turns: Floats, translations: Floats) -> Floats:
        return super().energies(turns, translations) + self._parzen.energies(turns)

    def normal_equations(self, pose: Pose) -> tuple[Floats, Floats]:
        hessian, gradient = super().normal_equations(pose)
        curvatures, pulls = (
            a[self.articulation.rotated] for a in self._parzen.pulls(pose.rotations)
        )
        turning = np.arange(pulls.size)
        hessian[turning, turning] += np.repeat(curvatures, 3)
        gradient[turning] += pulls.ravel()
        return hessian, gradient
