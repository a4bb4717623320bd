"""Annealing on the consistency of colours: the torso first, and then one limb at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats
from ...body.body_model import BodyModel
from ...body.limb_chains import limb_chains
from ...body.skeleton import Pose
from ...evidence.silhouettes.silhouette import Silhouette
from ...geometry.roi_camera import RoiCamera
from ...solvers.annealing import anneal
from ...terms.consistency_term import Consistency
from ...terms.pose_prior import PosePrior
from .chain_search import anneal_on_silhouettes


@dataclass(frozen=True)
class ColourSamplingOptions:
    """Which bones are sampled in a frame, and the particles that sample them."""

    particles: int = 40  # in all, divided evenly between the starts
    iterations: int = 5  # of annealing
    starts: int = 4  # the current pose, and the results of searches on silhouettes
    search_effort: float = 1.5  # scales the particle count of each of those searches
    max_limbs: int = 2  # in a frame; the others wait for the next
    limb_sigma: float = 0.5  # radians: the initial noise of the most perturbed particles
    torso_sigma: float = 0.1  # radians: the same for the torso
    prior_sigma: float = 1.2  # radians from the current pose
    prior_weight: float = 5e-5  # relative to the consistency energy
    min_torso_doubtful: float = 0.3  # fraction of the torso's surface in doubt, to sample it


_OPTIONS = ColourSamplingOptions()


def chains_to_sample(body_model: BodyModel, doubt: Floats, free: Bools) -> list[Bools]:
    """The sets of `free` bones (J,) to sample in turn, given each bone's doubt, or 0."""
    limbs = limb_chains(body_model, free, free, whole_body=False)
    torso = free & ~np.any([np.zeros_like(free), *limbs], axis=0)
    areas = np.bincount(body_model.limbs, body_model.proxy.areas, len(free)) * torso
    first = [torso] if areas[doubt > 0].sum() > _OPTIONS.min_torso_doubtful * areas.sum() else []
    limbs = sorted((limb for limb in limbs if doubt[limb].any()), key=lambda x: -doubt[x].max())
    return first + limbs[: _OPTIONS.max_limbs]


def anneal_on_colours(
    body_model: BodyModel,
    consistency: Consistency,
    views: Sequence[tuple[RoiCamera, Silhouette]],
    solver_prior: PosePrior,
    bones: Bools,
    pose: Pose,
    random: np.random.Generator,
) -> Pose:
    """The pose of these `bones` (J,) that minimises consistency energy + weight · prior energy.

    The colour energy falls only once a limb is nearly in place, so it favours hiding a lost one.
    Most particles therefore start from searches on the `views`' rough silhouettes.
    """
    chain = solver_prior.articulation.only(bones)
    prior = solver_prior.derived(chain, pose, _OPTIONS.prior_sigma)
    colour_energy = consistency.near(
        body_model.posed(pose), body_model.below(chain.mask(chain.bones))
    )

    def energy(steps: Floats) -> Floats:
        channels = chain.channels(pose, steps)
        poses = (body_model.posed(Pose(*each, pose.scales)) for each in zip(*channels))
        return np.array([*map(colour_energy, poses)]) + _OPTIONS.prior_weight * prior.energies(
            *channels
        )

    max_sigma = (
        _OPTIONS.torso_sigma
        if np.isin(chain.bones, body_model.roots).any()
        else _OPTIONS.limb_sigma
    )
    particle_sigmas = np.tile(
        np.linspace(0, max_sigma, _OPTIONS.particles // _OPTIONS.starts), _OPTIONS.starts
    )[:, None, None]
    noise = particle_sigmas * random.normal(size=(_OPTIONS.particles, len(chain) // 3, 3))
    rotated_count = len(chain.rotated)
    noise[:, :rotated_count] = body_model.anatomy.take(chain.rotated).scaled(
        noise[:, :rotated_count]
    )
    particles = noise.reshape(_OPTIONS.particles, -1)
    for group in np.split(particles, _OPTIONS.starts)[1:] if views else ():
        found = anneal_on_silhouettes(
            body_model, views, pose, prior, random, _OPTIONS.search_effort
        )
        group[:] = chain.difference(pose, found) + particles[: len(group)]
    return chain.advance(pose, anneal(energy, particles, _OPTIONS.iterations, random)[0])
