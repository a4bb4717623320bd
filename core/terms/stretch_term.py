"""The stretch term: edges of loose cloth keep their rest length, however skinning moves them."""

import numpy as np

from ..arrays import Bools
from ..body.body_model import BodyModel
from ..body.kinematics import PosedSkeleton, Skin
from .support.constraints import Constraints

_TOLERANCE = 4.0  # sigmas: the scale of the robust loss


class StretchTerm:
    """r = (Xa - Xb)·u - its length at rest, for each edge ab of the cloth and its direction u."""

    def __init__(self, body_model: BodyModel, loose: Bools, strain_sigma: float) -> None:
        self._strain_sigma = strain_sigma
        edges, rest = body_model.proxy.topology.edges, body_model.proxy.skin.rest
        self._edges = edges[loose[edges].all(1)]
        self._lengths = (
            np.linalg.norm(np.subtract(*rest[self._edges.T]), axis=1) * body_model.metres
        )

    def constraints(self, posed: PosedSkeleton, skin: Skin, robust_scale: float) -> Constraints:
        vectors = np.subtract(*posed.points(skin)[self._edges.T])
        directions = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30)
        shares, sigmas = (
            np.tile([1.0, -1.0], (len(vectors), 1)),
            self._strain_sigma * self._lengths + 1e-6,
        )
        planes = np.column_stack([directions, -self._lengths])
        return Constraints(skin, self._edges, shares, planes, sigmas**-2, _TOLERANCE * sigmas)
