"""Pose steps under an L1 prior on the motion since the last frame, by Fu's shooting method."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..body.kinematics import PosedSkeleton
from ..body.skeleton import Pose
from ..jit import kernel
from .gauss_newton import PoseProblem

_SWEEPS = 100
_SETTLED = 1e-5  # radians


@kernel
def _shoot(hessian: Floats, slopes: Floats, weights: Floats, x: Floats) -> None:
    for _ in range(_SWEEPS):
        largest = 0.0
        for j in range(len(x)):
            pull = hessian[j, j] * x[j] - slopes[j]
            change = np.sign(pull) * max(abs(pull) - weights[j], 0.0) / hessian[j, j] - x[j]
            x[j] += change
            largest = max(largest, abs(change))
            for k in range(len(x)):
                slopes[k] += hessian[j, k] * change
        if largest < _SETTLED:
            break


def crop(hessian: Floats, start: Floats, weights: Floats) -> Floats:
    """The x (D,) that minimises ½·(x − start)ᵀH(x − start) + Σ weights·|x|, warmly from `start`."""
    x = np.array(start, float)
    _shoot(np.ascontiguousarray(hessian), np.zeros(len(x)), np.array(weights, float), x)
    return x


@dataclass(frozen=True, eq=False)
class SparseMotionProblem(PoseProblem):
    """Adds weight·‖χ − previous‖₁ over the joints' turns, so that few of them move at once."""

    previous: Pose
    weight: float  # 1 / radians

    def solve(self, posed: PosedSkeleton, hessian: Floats, gradient: Floats) -> Floats:
        articulation = self.prior.articulation
        moved = articulation.difference(self.previous, posed.pose)
        weights = self.weight * ~np.isin(articulation.bones, self.body_model.roots)
        return crop(hessian, moved + super().solve(posed, hessian, gradient), weights) - moved
