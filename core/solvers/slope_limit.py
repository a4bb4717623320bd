"""Limits how fast a surface's offsets change along it, so that they cannot crumple or fold it."""

import numpy as np

from ..arrays import Floats, Ints
from ..body.proxy import Proxy
from ..jit import kernel

_MAX_SWEEPS = 200
_LOCAL_SWEEPS = 10  # over the edges that are near their limit, after each one over all
_NEAR = 0.8  # times the limit, from which an edge is near it
_TOLERANCE = 1.05  # times the limit, below which no further sweep is made


@kernel
def _project(offsets: Floats, edges: Ints, limits: Floats, mobility: Floats) -> None:
    """Gauss-Seidel: moves the ends of each edge together until they differ by its limit at most."""
    near, count = np.empty(len(edges) + 1, np.uint32), 0
    for sweep in range(_MAX_SWEEPS):
        is_whole, settled = sweep % (_LOCAL_SWEEPS + 1) == 0, True
        size, count = (len(edges), 0) if is_whole else (count, count)
        for k in range(size):
            edge = np.uint32(k) if is_whole else near[k]
            a, b = edges[edge, 0], edges[edge, 1]
            square = 0.0
            for axis in range(3):
                square += (offsets[a, axis] - offsets[b, axis]) ** 2
            if is_whole:
                near[count] = edge
                count += square > (_NEAR * limits[edge]) ** 2
            if square > limits[edge] ** 2 and mobility[a] + mobility[b] > 0:
                settled &= square < (_TOLERANCE * limits[edge]) ** 2
                excess = (1 - limits[edge] / square**0.5) / (mobility[a] + mobility[b])
                for axis in range(3):
                    step = excess * (offsets[a, axis] - offsets[b, axis])
                    offsets[a, axis] -= mobility[a] * step
                    offsets[b, axis] += mobility[b] * step
        if settled and is_whole:
            break
        count *= not settled


class SlopeLimit:
    """Keeps ‖uₐ − u_b‖ ≤ slope·‖Xₐ − X_b‖ for the offsets u of each edge ab at rest.

    No edge then turns by more than asin(slope). Its slope is the mean of `slopes` (P,) at its ends.
    """

    def __init__(self, proxy: Proxy, slopes: Floats | float) -> None:
        self._edges = edges = proxy.topology.edges
        lengths = np.linalg.norm(np.subtract(*proxy.skin.rest[edges.T]), axis=1)
        self._limits = np.broadcast_to(slopes, len(proxy))[edges].mean(1) * lengths
        self._mobility = proxy.capturable / (proxy.areas + 1e-30)

    def applied(self, offsets: Floats) -> Floats:
        """Offsets (P, 3) near these. Vertices that are not capturable stay as they are."""
        limited = np.array(offsets, float, order="C")
        _project(limited, self._edges, self._limits, self._mobility)
        return limited
