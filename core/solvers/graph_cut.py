"""The labelling of a picture that minimises a Markov random field, by α-expansion.

E = Σᵢ costᵢ(lᵢ) + Σ over 8-neighbours with lᵢ ≠ lⱼ of (μ·exp(-‖Iᵢ - Iⱼ‖² / 2σ²) / |i - j| + κ).
"""

import maxflow
import numpy as np

from ..arrays import Bools, Floats, Image, Ints
from ..jit import kernel

_CONTRAST = 2.0  # μ
_POTTS = 0.15  # κ
_MIN_SIGMA = 6.0  # colour levels


@kernel
def _neighbours(
    nodes: Ints, labels: Ints, picture: Image, count: int
) -> tuple[Ints, Floats, Floats]:
    """Pairs (node, node) or (node, -1 - a fixed neighbour's label), ‖Iᵢ - Iⱼ‖², and |i - j|."""
    pairs, differences, lengths = (
        np.empty((8 * count, 2), np.int32),
        np.empty(8 * count),
        np.empty(8 * count),
    )
    height, width = nodes.shape
    n = 0
    for y in range(height):
        for x in range(width):
            if nodes[y, x] < 0:
                continue
            for v in range(max(y - 1, 0), min(y + 2, height)):
                for u in range(max(x - 1, 0), min(x + 2, width)):
                    if labels[v, u] < 0 or 0 <= nodes[v, u] <= nodes[y, x]:
                        continue
                    pairs[n, 0] = nodes[y, x]
                    pairs[n, 1] = nodes[v, u] if nodes[v, u] >= 0 else -1 - labels[v, u]
                    differences[n], lengths[n] = 0, 1.0 if u == x or v == y else 2**0.5
                    for c in range(3):
                        differences[n] += (float(picture[y, x, c]) - float(picture[v, u, c])) ** 2
                    n += 1
    return pairs[:n], differences[:n], lengths[:n]


def expand(costs: Floats, pairs: Ints, weights: Floats) -> Ints:
    """Labels (N,) for costs (N, L), with `weights` (M,) paid by `pairs` (M, 2) that differ."""
    count, label_count = costs.shape
    p, q, each = pairs[:, 0], pairs[:, 1], np.arange(count)
    # With two labels, one expansion from all zeros is the exact minimum.
    labels = np.zeros(count, int) if label_count == 2 else costs.argmin(1)
    for alpha in range(label_count == 2, label_count):
        a, b = labels[p], labels[q]
        stay, only_q, only_p = weights * (a != b), weights * (a != alpha), weights * (b != alpha)
        gain = costs[:, alpha] - costs[each, labels]
        gain += np.bincount(p, only_p - stay, count) - np.bincount(q, only_p, count)
        graph = maxflow.Graph[float](count, len(p))
        graph.add_nodes(count)
        graph.add_edges(p, q, only_q + only_p - stay, np.zeros(len(p)))
        graph.add_grid_tedges(each, np.maximum(gain, 0), np.maximum(-gain, 0))
        graph.maxflow()
        labels = np.where(graph.get_grid_segments(each), alpha, labels)
    return labels


def cut(labels: Ints, open_pixels: Bools, costs: Floats, picture: Image) -> Ints:
    """`labels` (H, W), -1 for nobody, with the open pixels decided; `costs` is (open, L)."""
    count = len(costs)
    if not count:
        return labels
    nodes = np.full(labels.shape, -1, np.int32)
    nodes[open_pixels] = np.arange(count)
    pairs, differences, lengths = _neighbours(nodes, labels, picture, count)
    variance = max(differences.sum() / max(len(differences), 1), _MIN_SIGMA**2)
    weights = _CONTRAST * np.exp(-differences / (2 * variance)) / lengths + _POTTS
    fixed = pairs[:, 1] < 0
    agreeing = pairs[fixed, 0] * costs.shape[1] - 1 - pairs[fixed, 1]
    costs = costs - np.bincount(agreeing, weights[fixed], costs.size).reshape(costs.shape)
    labels = labels.copy()
    labels[open_pixels] = expand(costs, pairs[~fixed], weights[~fixed])
    return labels
