"""Annealing on the consistency of colours: the torso first, and then one limb at a time."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Bools, Floats
from ...body.body_model import BodyModel
from ...body.skeleton import Pose
from ...evidence.silhouettes.silhouette import Silhouette
from ...geometry.roi_camera import RoiCamera
from ...solvers.annealing import anneal
from ...terms.consistency_term import Consistency
from ...terms.pose_prior import PosePrior
from .chain_search import chains, search

_PARTICLES, _ITERATIONS = 40, 5
_STARTS, _EFFORT = 4, 1.5  # the pose itself and searches on silhouettes; and the effort of each
_MOST_LIMBS = 2  # in a frame; the others wait for the next
_LIMB_SPREAD, _TORSO_SPREAD = 0.5, 0.1  # radians, for the boldest particles
_PRIOR_SPREAD = 1.2  # radians
_PRIOR_WEIGHT = 5e-5
_TORSO_SHARE = 0.3  # of the torso's surface that is in doubt when it is sampled


def in_doubt(body_model: BodyModel, doubt: Floats, free: Bools) -> list[Bools]:
    """The sets of `free` bones (J,) to sample in turn, given each bone's doubt, or 0."""
    limbs = chains(body_model, free, free, whole_body=False)
    torso = free & ~np.any([np.zeros_like(free), *limbs], axis=0)
    areas = np.bincount(body_model.limbs, body_model.proxy.areas, len(free)) * torso
    first = [torso] if areas[doubt > 0].sum() > _TORSO_SHARE * areas.sum() else []
    limbs = sorted((limb for limb in limbs if doubt[limb].any()), key=lambda x: -doubt[x].max())
    return first + limbs[:_MOST_LIMBS]


def sample(
    body_model: BodyModel,
    consistency: Consistency,
    views: Sequence[tuple[RoiCamera, Silhouette]],
    solver_prior: PosePrior,
    bones: Bools,
    pose: Pose,
    random: np.random.Generator,
) -> Pose:
    """The most consistent pose of these `bones` (J,) that is found.

    Colours reward a limb only once it is on its place, and so are happiest to hide a lost one. Most
    of the particles therefore start from where the `views`' rough silhouettes would have it.
    """
    chain = solver_prior.articulation.only(bones)
    prior = solver_prior.derived(chain, pose, _PRIOR_SPREAD)
    of_pose = consistency.near(body_model.posed(pose), body_model.below(chain.mask(chain.bones)))

    def energy(steps: Floats) -> Floats:
        channels = chain.channels(pose, steps)
        poses = (body_model.posed(Pose(*each, pose.scales)) for each in zip(*channels))
        return np.array([*map(of_pose, poses)]) + _PRIOR_WEIGHT * prior.energies(*channels)

    spread = _TORSO_SPREAD if np.isin(chain.bones, body_model.roots).any() else _LIMB_SPREAD
    boldness = np.tile(np.linspace(0, spread, _PARTICLES // _STARTS), _STARTS)[:, None, None]
    shakes = boldness * random.normal(size=(_PARTICLES, len(chain) // 3, 3))
    turning = len(chain.rotated)
    shakes[:, :turning] = body_model.anatomy.take(chain.rotated).scaled(shakes[:, :turning])
    particles = shakes.reshape(_PARTICLES, -1)
    for own in np.split(particles, _STARTS)[1:] if views else ():
        found = search(body_model, views, pose, prior, random, _EFFORT)
        own[:] = chain.difference(pose, found) + particles[: len(own)]
    return chain.advance(pose, anneal(energy, particles, _ITERATIONS, random)[0])
