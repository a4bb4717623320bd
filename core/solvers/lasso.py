"""Pose steps under an L1 prior on the motion since the last frame, by Fu's shooting method."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..body.kinematics import PosedSkeleton
from ..body.skeleton import Pose
from ..jit import kernel
from .gauss_newton import PoseProblem

_MAX_SWEEPS = 100  # of coordinate descent
_TOLERANCE = 1e-5  # radians; a sweep that changes less has converged


@kernel
def _coordinate_descent(hessian: Floats, gradient: Floats, weights: Floats, x: Floats) -> None:
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for j in range(len(x)):
            target = hessian[j, j] * x[j] - gradient[j]
            change = np.sign(target) * max(abs(target) - weights[j], 0.0) / hessian[j, j] - x[j]
            x[j] += change
            largest = max(largest, abs(change))
            for k in range(len(x)):
                gradient[k] += hessian[j, k] * change
        if largest < _TOLERANCE:
            break


def solve_lasso(hessian: Floats, start: Floats, weights: Floats) -> Floats:
    """The x (D,) that minimises ½·(x − start)ᵀH(x − start) + Σ weights·|x|, from `start`."""
    x = np.array(start, float)
    _coordinate_descent(
        np.ascontiguousarray(hessian), np.zeros(len(x)), np.array(weights, float), x
    )
    return x


@dataclass(frozen=True, eq=False)
class SparseMotionProblem(PoseProblem):
    """Adds weight·‖χ − previous‖₁ over the joints' rotations, so that few move at once."""

    previous: Pose
    weight: float  # 1 / radians

    def solve(self, posed: PosedSkeleton, hessian: Floats, gradient: Floats) -> Floats:
        articulation = self.prior.articulation
        motion = articulation.difference(self.previous, posed.pose)
        weights = self.weight * ~np.isin(articulation.bones, self.body_model.roots)
        return (
            solve_lasso(hessian, motion + super().solve(posed, hessian, gradient), weights) - motion
        )
