"""A skeleton with a skinned surface."""

from dataclasses import dataclass

from ..arrays import Bools, Floats, Ints
from .skeleton import Skeleton


@dataclass(frozen=True, eq=False)
class Body:
    """All of an actor's meshes as one. It need not be welded, closed or in one piece."""

    skeleton: Skeleton
    vertices: Floats  # (V, 3) at rest, in the armature's space
    triangles: Ints  # (T, 3)
    bones: Ints  # (V, K) the bones that move each vertex
    weights: Floats  # (V, K); a row sums to 1, or to 0 for a vertex that no bone moves
    dual_quaternion: Bools  # (V,) blended as with Preserve Volume, rather than linearly
    capturable: Bools  # (V,) may be moved by shape keys; false on rigid props
