"""Loose cloth folds, but it does not stretch, however far skinning would pull it."""

import numpy as np

from ..arrays import Bools
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton, Skin
from .support.constraints import Constraints

_STRAIN = 0.15  # by which an edge of the proxy may change, as folds finer than it come and go
_TOLERANCE = 4.0  # of those


class StretchTerm:
    """r = (Xa - Xb)·u - its length at rest, for each edge ab of the cloth and its direction u."""

    def __init__(self, body_model: BodyModel, loose: Bools) -> None:
        edges, rest = body_model.proxy.topology.edges, body_model.proxy.skin.rest
        self._edges = edges[loose[edges].all(1)]
        self._lengths = (
            np.linalg.norm(np.subtract(*rest[self._edges.T]), axis=1) * body_model.metres
        )

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        runs = np.subtract(*posed.points(skin)[self._edges.T])
        directions = runs / (np.linalg.norm(runs, axis=1, keepdims=True) + 1e-30)
        shares, noise = np.tile([1.0, -1.0], (len(runs), 1)), _STRAIN * self._lengths + 1e-6
        planes = np.column_stack([directions, -self._lengths])
        return Constraints(skin, self._edges, shares, planes, noise**-2, _TOLERANCE * noise)
