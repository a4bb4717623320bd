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
_NEWTON_STEPS = 12  # on the primal
_PLATT_RIDGE = 0.02  # the weight of the L2 penalty on the sigmoid's gain
_MAX_LOG_ODDS = 8.0  # beyond which a competing class is not counted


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
    """(Q,) the gain a for which 1 / (1 + exp(-a·f)) best separates each pair's points.

    Platt keeps a finite by smoothing the labels. Over many classes that adds up, and no probability
    is ever near 1, so a weak L2 penalty is used instead.
    """
    gains = np.ones(len(pairs))
    for q in range(len(pairs)):
        for _ in range(6):
            gradient, curvature = _PLATT_RIDGE * gains[q], _PLATT_RIDGE
            for side in range(2):
                for n in range(starts[pairs[q, side]], starts[pairs[q, side] + 1]):
                    value = 0.0
                    for c in range(4):
                        value += (1.0 - 2 * side) * planes[q, c] * points[n, c]
                    if gains[q] * value < _MAX_LOG_ODDS:
                        error_probability = 1 / (1 + np.exp(gains[q] * value))
                        gradient -= error_probability * value
                        curvature += error_probability * (1 - error_probability) * value * value
            gains[q] = min(max(gains[q] - gradient / curvature, gains[q] / 2), gains[q] * 2)
    return gains


@kernel
def _likeliest(points: Floats, log_odds: Floats) -> tuple[Ints, Floats]:
    """The likeliest class (N,) of each point, and its probability pᵢ = 1 / Σⱼ exp(-Lᵢⱼ·x).

    L is `log_odds` (C, C, 4), of class i against class j.
    """
    classes, probabilities = np.zeros(len(points), np.int64), np.zeros(len(points))
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for i in range(len(log_odds)):
            total = 0.0
            for j in range(len(log_odds)):
                value = (
                    log_odds[i, j, 0] * x
                    + log_odds[i, j, 1] * y
                    + log_odds[i, j, 2] * z
                    + log_odds[i, j, 3]
                )
                if value < _MAX_LOG_ODDS:
                    total += np.exp(min(-value, 30.0))
                    if total * probabilities[n] > 1:
                        break
            if total * probabilities[n] < 1:
                classes[n], probabilities[n] = i, 1 / total
    return classes, probabilities


@dataclass(frozen=True, eq=False)
class LinearSvm:
    """A one-against-one classifier of C classes, with a plane for each of their Q pairs."""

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
        log_odds = np.zeros((len(self.classes), len(self.classes), 4))
        log_odds[tuple(self.pairs.T)] = self.gains[:, None] * self.planes
        best, probabilities = _likeliest(
            np.ascontiguousarray(points), log_odds - log_odds.swapaxes(0, 1)
        )
        return self.classes[best], probabilities
