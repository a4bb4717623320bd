"""A linear support vector machine with class probabilities, for points in space.

It is built as libsvm is: one machine for each pair of classes, Platt's sigmoid on each, and the
pairs' odds coupled into one probability. With three features, Newton's method on the primal
needs a few 4×4 systems a pair.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..jit import kernel

_PENALTY = 1.0  # C
_NEWTON_STEPS = 12
_MODESTY = 0.02
_SURE = 8.0  # log-odds beyond which a rival class is not counted


@kernel
def _hinge_systems(points: Floats, starts: Ints, pairs: Ints, planes: Floats) -> Floats:
    """(Q, 4, 5): [Σ xxᵀ | Σ yx] over each pair's points x (N, 4) that are inside its margin."""
    out = np.zeros((len(pairs), 4, 5))
    for q in range(len(pairs)):
        for side in range(2):
            sign = 1.0 - 2 * side
            for n in range(starts[pairs[q, side]], starts[pairs[q, side] + 1]):
                value = 0.0
                for c in range(4):
                    value += planes[q, c] * points[n, c]
                if sign * value < 1:
                    for r in range(4):
                        out[q, r, 4] += sign * points[n, r]
                        for c in range(4):
                            out[q, r, c] += points[n, r] * points[n, c]
    return out


@kernel
def _platt_gains(points: Floats, starts: Ints, pairs: Ints, planes: Floats) -> Floats:
    """(Q,) the a for which 1 / (1 + exp(-a·f)) best tells each pair's points apart.

    Platt keeps a finite by doubting every label; over many rivals those doubts add up, and no
    point is ever sure. A weak pull towards zero does it here.
    """
    gains = np.ones(len(pairs))
    for q in range(len(pairs)):
        for _ in range(6):
            slope, curvature = _MODESTY * gains[q], _MODESTY
            for side in range(2):
                for n in range(starts[pairs[q, side]], starts[pairs[q, side] + 1]):
                    value = 0.0
                    for c in range(4):
                        value += (1.0 - 2 * side) * planes[q, c] * points[n, c]
                    if gains[q] * value < _SURE:
                        wrong = 1 / (1 + np.exp(gains[q] * value))
                        slope -= wrong * value
                        curvature += wrong * (1 - wrong) * value * value
            gains[q] = min(max(gains[q] - slope / curvature, gains[q] / 2), gains[q] * 2)
    return gains


@kernel
def _likeliest(points: Floats, odds: Floats) -> tuple[Ints, Floats]:
    """With `odds` (C, C, 4) the log-odds of class i against j: pᵢ = 1 / Σⱼ exp(-oddsᵢⱼ·x)."""
    classes, chances = np.zeros(len(points), np.int64), np.zeros(len(points))
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for i in range(len(odds)):
            total = 0.0
            for j in range(len(odds)):
                value = odds[i, j, 0] * x + odds[i, j, 1] * y + odds[i, j, 2] * z + odds[i, j, 3]
                if value < _SURE:
                    total += np.exp(min(-value, 30.0))
                    if total * chances[n] > 1:
                        break
            if total * chances[n] < 1:
                classes[n], chances[n] = i, 1 / total
    return classes, chances


@dataclass(frozen=True, eq=False)
class LinearSvm:
    classes: Ints  # (C,)
    pairs: Ints  # (Q, 2) of `classes`
    planes: Floats  # (Q, 4): positive on the side of a pair's first class
    gains: Floats  # (Q,) log-odds for each unit of a plane's value

    @classmethod
    def trained(cls, points: Floats, labels: Ints) -> "LinearSvm":
        """Minimises ½‖w‖² + C·Σ max(0, 1 − y·(w·x + b))² for each pair, on points (N, 3)."""
        order = np.argsort(labels, kind="stable")
        classes, firsts = np.unique(labels[order], return_index=True)
        starts = np.append(firsts, len(labels))
        points = np.column_stack([points[order], np.ones(len(points))])
        pairs = np.column_stack(np.triu_indices(len(classes), 1))
        planes, ridge = np.zeros((len(pairs), 4)), np.diag([1, 1, 1, 1e-6]) / (2 * _PENALTY)
        for _ in range(_NEWTON_STEPS):
            systems = _hinge_systems(points, starts, pairs, planes)
            solved = np.linalg.solve(systems[..., :4] + ridge, systems[..., 4:])[..., 0]
            # Where a step left no point inside the margin, it went too far.
            planes = np.where(systems[:, 3, 3:4] > 0, solved, planes / 2)
        return cls(classes, pairs, planes, _platt_gains(points, starts, pairs, planes))

    def classify(self, points: Floats) -> tuple[Ints, Floats]:
        """The likeliest class of each point (N, 3), and its probability."""
        odds = np.zeros((len(self.classes), len(self.classes), 4))
        odds[tuple(self.pairs.T)] = self.gains[:, None] * self.planes
        best, chances = _likeliest(np.ascontiguousarray(points), odds - odds.swapaxes(0, 1))
        return self.classes[best], chances
