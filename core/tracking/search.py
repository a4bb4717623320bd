"""Global search on the chains of bones that local optimisation has left misaligned."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, Floats
from ..evidence.shot import Silhouette
from ..model.figure import Figure
from ..model.skeleton import Pose
from ..model.window import Window
from ..solvers.annealing import anneal
from ..terms.priors import PosePrior
from ..terms.silhouettes import SilhouetteEnergy

_PARTICLES_PER_ANGLE, _MOST_PARTICLES = 12, 200
_ITERATIONS = 10
_DIFFUSION = 0.8  # radians, for the boldest particles
_PRIOR_AREA = 1e-4  # square metres of silhouette that a unit of the prior's energy is worth
_LIMB_SHARE = 0.3  # of the surface; a bone that carries more is part of the trunk


def chains(figure: Figure, misaligned: Bools, free: Bools, whole_body: bool = True) -> list[Bools]:
    """The separate sets of `free` bones (J,) to search, for these misaligned limbs.

    A wrong shin may be the fault of the thigh's twist, so each set is a whole limb, from the trunk
    down. If much of the trunk is wrong too, there is one set, the `whole_body`.
    """
    ancestry = figure.skeleton.ancestry
    own = np.bincount(figure.limbs, figure.proxy.areas, len(ancestry)) / figure.proxy.areas.sum()
    if whole_body and own[misaligned].sum() > 0.6:
        return [free]
    on_limb = (ancestry @ own < _LIMB_SHARE) & free
    tops = {
        int(np.argmax(ancestry[:, bone] & on_limb)) for bone in np.flatnonzero(misaligned & on_limb)
    }
    return [ancestry[top] & free for top in sorted(tops)]


def search(
    figure: Figure,
    views: Sequence[tuple[Window, Silhouette]],
    pose: Pose,
    prior: PosePrior,
    random: np.random.Generator,
    effort: float = 1.0,
) -> Pose:
    """The best pose of the prior's bones, from particles between `pose` and the expected one."""
    chain = prior.articulation
    silhouettes = SilhouetteEnergy(
        figure, views, figure.posed(pose), figure.below(chain.mask(chain.bones))
    )

    def energy(steps: Floats) -> Floats:
        channels = chain.channels(pose, steps)
        return silhouettes(*channels) + _PRIOR_AREA * figure.unit**2 * prior.energies(*channels)

    count = int(effort * min(_PARTICLES_PER_ANGLE * len(chain), _MOST_PARTICLES))
    starts = random.random((count, 1)) * chain.difference(pose, prior.expected)
    # Each joint is shaken most about the axes that it usually turns about.
    shakes = (
        random.normal(size=(count, len(chain) // 3, 3))
        * _DIFFUSION
        * random.random((count, 1, 1)) ** 0.5
    )
    turning = len(chain.rotated)
    shakes[:, :turning] = figure.anatomy.take(chain.rotated).scaled(shakes[:, :turning])
    shakes[:, turning:] *= 0.2
    return chain.advance(
        pose, anneal(energy, starts + shakes.reshape(count, -1), _ITERATIONS, random)[0]
    )
