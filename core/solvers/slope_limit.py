"""Limits how fast a surface's offsets change along it, so that they cannot crumple or fold it."""

import numpy as np

from ..arrays import Floats, Ints
from ..body.proxy import Proxy
from ..jit import kernel

_MAX_SWEEPS = 200
_TOLERANCE = 1.05  # times the limit, below which no further sweep is made


@kernel
def _project(offsets: Floats, edges: Ints, limits: Floats, mobility: Floats) -> None:
    """Gauss-Seidel: moves the ends of each edge together until they differ by its limit at most."""
    for _ in range(_MAX_SWEEPS):
        settled = True
        for edge in range(len(edges)):
            a, b = edges[edge, 0], edges[edge, 1]
            square = 0.0
            for axis in range(3):
                square += (offsets[a, axis] - offsets[b, axis]) ** 2
            if square > limits[edge] ** 2 and mobility[a] + mobility[b] > 0:
                settled &= square < (_TOLERANCE * limits[edge]) ** 2
                excess = (1 - limits[edge] / square**0.5) / (mobility[a] + mobility[b])
                for axis in range(3):
                    step = excess * (offsets[a, axis] - offsets[b, axis])
                    offsets[a, axis] -= mobility[a] * step
                    offsets[b, axis] += mobility[b] * step
        if settled:
            break


def limit_slopes(proxy: Proxy, offsets: Floats, slopes: Floats | float) -> Floats:
    """Offsets (P, 3) near these, with ‖uₐ − u_b‖ ≤ slope·‖Xₐ − X_b‖ on each edge ab at rest.

    No edge then turns by more than asin(slope). Its slope is the mean of `slopes` (P,) at its ends.
    Vertices that are not capturable stay as they are.
    """
    edges, limited = proxy.topology.edges, np.array(offsets, float, order="C")
    lengths = np.linalg.norm(np.subtract(*proxy.skin.rest[edges.T]), axis=1)
    limits = np.broadcast_to(slopes, len(proxy))[edges].mean(1) * lengths
    _project(limited, edges, limits, proxy.capturable / (proxy.areas + 1e-30))
    return limited
