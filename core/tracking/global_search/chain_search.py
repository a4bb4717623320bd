"""Global search on the chains of bones that local optimisation has left misaligned."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Bools, Floats
from ...body.body_model import BodyModel
from ...body.skeleton import Pose
from ...evidence.silhouettes.silhouette import Silhouette
from ...geometry import rotations
from ...geometry.roi_camera import RoiCamera
from ...solvers.annealing import anneal
from ...terms.pose_prior import PosePrior
from ...terms.silhouette_term import SilhouetteEnergy

_PARTICLES_PER_ANGLE, _MOST_PARTICLES = 12, 200
_ITERATIONS = 8
_TRIED = 3  # random poses a particle, of which the best are kept
_MOST_FOR_LUCK = 24  # angles that can be found from random ones
_DIFFUSION = 0.8  # radians, for the boldest particles
_PRIOR_AREA = 1e-4  # square metres of silhouette that a unit of the prior's energy is worth
_BRANCH_SHARE = 0.04  # of the surface; a bone with two such children is part of the trunk
_UPPER_SHARE = 0.7
_LIMB_SHARE = 0.35  # of the surface; a bone that carries more is part of the trunk


def chains(
    body_model: BodyModel, misaligned: Bools, free: Bools, whole_body: bool = True
) -> list[Bools]:
    """The separate sets of `free` bones (J,) to search, for these misaligned limbs.

    A wrong shin may be the fault of the thigh's twist, so each set is a whole limb, from the trunk
    down. If much of the trunk is wrong too, there is one set, the `whole_body`.
    """
    ancestry = body_model.skeleton.ancestry
    own = (
        np.bincount(body_model.limbs, body_model.proxy.areas, len(ancestry))
        / body_model.proxy.areas.sum()
    )
    if whole_body and own[misaligned].sum() > 0.6:
        return [free]
    carried, parents = ancestry @ own, body_model.skeleton.parents
    forks = np.bincount(parents[(carried > _BRANCH_SHARE) & (parents >= 0)], minlength=len(own)) > 1
    on_limb = (carried < _LIMB_SHARE) & ~ancestry[:, forks].any(1) & free
    tops = {
        int(np.argmax(ancestry[:, bone] & on_limb)) for bone in np.flatnonzero(misaligned & on_limb)
    }
    limbs = [ancestry[top] & free for top in sorted(tops)]
    # A bent trunk takes with it all that hangs from it.
    trunk = np.flatnonzero(misaligned & free & ~on_limb & (carried < _UPPER_SHARE))
    if whole_body and own[trunk].sum() > _BRANCH_SHARE * 2:
        top = int(np.argmax(ancestry[:, trunk[0]] & free & (carried < _UPPER_SHARE)))
        return [ancestry[top] & free, *limbs]
    return limbs


def least_seen(body_model: BodyModel, support: Floats, free: Bools) -> Bools:
    """(J,) the limb with the least outline on the contours, for its size; `support` (J,) counts it.

    A limb that has slipped inside the body has no outline to be wrong about.
    """
    areas = np.bincount(body_model.limbs, body_model.proxy.areas, len(support))
    limbs = chains(body_model, free, free, whole_body=False)
    return min(
        limbs,
        key=lambda limb: support[limb].sum() / (areas[limb].sum() + 1e-30),
        default=free & False,
    )


def search(
    body_model: BodyModel,
    views: Sequence[tuple[RoiCamera, Silhouette]],
    pose: Pose,
    prior: PosePrior,
    random: np.random.Generator,
    effort: float = 1.0,
    silhouettes: SilhouetteEnergy | None = None,
) -> Pose:
    """The best pose of the prior's bones, from particles between `pose` and the expected one."""
    chain = prior.articulation
    moving = body_model.below(chain.mask(chain.bones))
    mismatch = silhouettes or SilhouetteEnergy(body_model, views, body_model.posed(pose), moving)

    def energy(steps: Floats) -> Floats:
        channels = chain.channels(pose, steps)
        return mismatch(*channels) + _PRIOR_AREA * body_model.unit**2 * prior.energies(*channels)

    count = int(effort * min(_PARTICLES_PER_ANGLE * len(chain), _MOST_PARTICLES))
    starts = random.random((count, 1)) * chain.difference(pose, prior.expected)
    # Each joint is shaken most about the axes that it usually turns about.
    shakes: Floats = (
        random.normal(size=(count, len(chain) // 3, 3))
        * _DIFFUSION
        * random.random((count, 1, 1)) ** 0.5
    )
    turning = len(chain.rotated)
    shakes[:, :turning] = body_model.anatomy.take(chain.rotated).scaled(shakes[:, :turning])
    shakes[:, turning:] *= 0.2
    particles = starts + shakes.reshape(count, -1)
    # A limb that is lost may be anywhere, so half of the particles owe nothing to it.
    if len(chain) <= _MOST_FOR_LUCK and not len(chain.moved):
        anywhere = body_model.anatomy.take(chain.rotated).sample(_TRIED * count, random)
        tried = rotations.between(pose.rotations[chain.rotated], anywhere).reshape(
            len(anywhere), -1
        )
        particles[: count // 2] = tried[np.argsort(energy(tried), kind="stable")[: count // 2]]
    return chain.advance(pose, anneal(energy, particles, _ITERATIONS, random)[0])
