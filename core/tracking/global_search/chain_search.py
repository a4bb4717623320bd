"""Global search on the chains of bones that local optimisation has left misaligned."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats
from ...body.body_model import BodyModel
from ...body.limb_chains import limb_chains
from ...body.skeleton import Pose
from ...evidence.silhouettes.silhouette import Silhouette
from ...geometry import rotations
from ...geometry.roi_camera import RoiCamera
from ...solvers.annealing import anneal
from ...terms.pose_prior import PosePrior
from ...terms.silhouette_term import SilhouetteEnergy


@dataclass(frozen=True)
class ChainSearchOptions:
    """The particles that search a limb."""

    particles_per_dof: int = 12  # for each degree of freedom of the chain
    max_particles: int = 200  # at an effort of 1
    iterations: int = 8  # of annealing
    uniform_samples: int = 3  # random poses a particle, of which the best are kept
    max_uniform_dofs: int = 24  # with more degrees of freedom, uniform sampling finds nothing
    max_sigma: float = 0.8  # radians: the initial noise of the most perturbed particles
    prior_weight: float = 1e-4  # square metres of silhouette per unit of the prior's energy


_OPTIONS = ChainSearchOptions()


def least_visible_limb(body_model: BodyModel, support: Floats, free: Bools) -> Bools:
    """The limb (J,) with the fewest outline samples on a contour, relative to its area.

    `support` (J,) counts those samples. A limb that has slipped inside the body has no outline, and
    so no contour error.
    """
    areas = np.bincount(body_model.limbs, body_model.proxy.areas, len(support))
    limbs = limb_chains(body_model, free, free, whole_body=False)
    return min(
        limbs,
        key=lambda limb: support[limb].sum() / (areas[limb].sum() + 1e-30),
        default=free & False,
    )


def anneal_on_silhouettes(
    body_model: BodyModel,
    views: Sequence[tuple[RoiCamera, Silhouette]],
    pose: Pose,
    prior: PosePrior,
    random: np.random.Generator,
    effort: float = 1.0,
    silhouettes: SilhouetteEnergy | None = None,
) -> Pose:
    """The pose of the prior's bones that minimises silhouette energy + weight · prior energy.

    Particles start between `pose` and the prior's expected pose; `effort` scales their number.
    `silhouettes` replaces the default energy of the `views`.
    """
    chain = prior.articulation
    moving = body_model.below(chain.mask(chain.bones))
    silhouette_energy = silhouettes or SilhouetteEnergy(
        body_model, views, body_model.posed(pose), moving
    )

    def energy(steps: Floats) -> Floats:
        channels = chain.channels(pose, steps)
        return silhouette_energy(
            *channels
        ) + _OPTIONS.prior_weight * body_model.unit**2 * prior.energies(*channels)

    count = int(effort * min(_OPTIONS.particles_per_dof * len(chain), _OPTIONS.max_particles))
    starts = random.random((count, 1)) * chain.difference(pose, prior.expected)
    # The noise is largest about each joint's usual axes of rotation.
    noise: Floats = (
        random.normal(size=(count, len(chain) // 3, 3))
        * _OPTIONS.max_sigma
        * random.random((count, 1, 1)) ** 0.5
    )
    rotated_count = len(chain.rotated)
    noise[:, :rotated_count] = body_model.anatomy.take(chain.rotated).scaled(
        noise[:, :rotated_count]
    )
    noise[:, rotated_count:] *= 0.2
    particles = starts + noise.reshape(count, -1)
    # A lost limb may be anywhere, so half of the particles are drawn from the joints' whole range.
    if len(chain) <= _OPTIONS.max_uniform_dofs and not len(chain.moved):
        uniform = body_model.anatomy.take(chain.rotated).sample(
            _OPTIONS.uniform_samples * count, random
        )
        uniform_steps = rotations.between(pose.rotations[chain.rotated], uniform).reshape(
            len(uniform), -1
        )
        particles[: count // 2] = uniform_steps[
            np.argsort(energy(uniform_steps), kind="stable")[: count // 2]
        ]
    return chain.advance(pose, anneal(energy, particles, _OPTIONS.iterations, random)[0])
