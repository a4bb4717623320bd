"""Groups a rig's bones into limbs, by the area of surface that they carry."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools
from .body_model import BodyModel


@dataclass(frozen=True)
class LimbChainOptions:
    """Where the trunk ends."""

    min_branch_area: float = 0.04  # of the surface; a bone with two such children is in the trunk
    max_upper_body_area: float = 0.7  # of the surface, in the subtree of a searched trunk bone
    max_limb_area: float = 0.35  # of the surface; a bone with a larger subtree is in the trunk


_OPTIONS = LimbChainOptions()


def limb_chains(
    body_model: BodyModel, misaligned: Bools, free: Bools, whole_body: bool = True
) -> list[Bools]:
    """The separate sets of `free` bones (J,) to search, for these misaligned limbs.

    A wrong shin may be the fault of the thigh's twist, so each set is a whole limb, from the trunk
    down. If much of the trunk is wrong too, there is one set, the `whole_body`.
    """
    ancestry = body_model.skeleton.ancestry
    own_area = (
        np.bincount(body_model.limbs, body_model.proxy.areas, len(ancestry))
        / body_model.proxy.areas.sum()
    )
    if whole_body and own_area[misaligned].sum() > 0.6:
        return [free]
    subtree_area, parents = ancestry @ own_area, body_model.skeleton.parents
    forks = (
        np.bincount(
            parents[(subtree_area > _OPTIONS.min_branch_area) & (parents >= 0)],
            minlength=len(own_area),
        )
        > 1
    )
    on_limb = (subtree_area < _OPTIONS.max_limb_area) & ~ancestry[:, forks].any(1) & free
    limb_roots = {
        int(np.argmax(ancestry[:, bone] & on_limb)) for bone in np.flatnonzero(misaligned & on_limb)
    }
    limbs = [ancestry[top] & free for top in sorted(limb_roots)]
    # A misaligned trunk bone is searched together with its descendants.
    trunk = np.flatnonzero(
        misaligned & free & ~on_limb & (subtree_area < _OPTIONS.max_upper_body_area)
    )
    if whole_body and own_area[trunk].sum() > _OPTIONS.min_branch_area * 2:
        top = int(
            np.argmax(ancestry[:, trunk[0]] & free & (subtree_area < _OPTIONS.max_upper_body_area))
        )
        return [ancestry[top] & free, *limbs]
    return limbs
