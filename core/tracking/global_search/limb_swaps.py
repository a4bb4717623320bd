"""Left-right swaps of limbs, which silhouettes cannot tell apart when two legs cross."""

import itertools

import numpy as np

from ...arrays import Bools
from ...body.body_model import BodyModel, PosedBody
from ...body.kinematics import Skin
from ...body.limb_chains import limb_chains
from ...body.skeleton import Pose
from ...solvers.gauss_newton import PoseProblem, minimise
from ...terms.pose_prior import PosePrior
from ...terms.support.constraints import Constraints, FixedTerm

_LENGTH_TOLERANCE = 0.1  # the fraction by which paired limbs may differ in length
_TARGET_SIGMA = 0.02  # metres: of each joint from its counterpart's position


def paired_limbs(body_model: BodyModel, free: Bools) -> list[tuple[Bools, Bools]]:
    """Pairs of limbs (J,) with the same parent bone and bone count, and about the same length."""
    heads, parents = body_model.skeleton.rest[:, :3, 3], body_model.skeleton.parents
    pairs = []
    for a, b in itertools.combinations(limb_chains(body_model, free, free, whole_body=False), 2):
        if a.sum() == b.sum() > 1 and parents[a.argmax()] == parents[b.argmax()]:
            length_a, length_b = (
                np.linalg.norm(np.diff(heads[limb], axis=0), axis=1).sum() for limb in (a, b)
            )
            if abs(length_a - length_b) < _LENGTH_TOLERANCE * length_a:
                pairs.append((a, b))
    return pairs


def swap_limbs(actor: PosedBody, prior: PosePrior, a: Bools, b: Bools) -> Pose:
    """The pose in which limbs `a` and `b` (J,) are each fitted to the other's joint positions."""
    body_model, pose = actor.body_model, actor.posed.pose
    bones, opposite = (
        np.concatenate([np.flatnonzero(limb)[1:] for limb in order]) for order in ((a, b), (b, a))
    )
    markers = Skin.markers(body_model.skeleton.rest[bones, :3, 3], bones)
    targets, count = actor.posed.joints()[opposite], 3 * len(bones)
    planes = np.column_stack([np.tile(np.eye(3), (len(bones), 1)), -targets.ravel()])
    corners, weights = (
        np.arange(count)[:, None] // 3,
        np.full(count, (_TARGET_SIGMA * body_model.unit) ** -2),
    )
    rows = Constraints(
        markers, corners, np.ones((count, 1)), planes, weights, np.full(count, body_model.size)
    )
    prior = prior.derived(body_model.articulation.only(a | b), pose, 1.0)
    return minimise(PoseProblem(body_model, actor.skin, [FixedTerm(rows)], prior), pose, 0.0, 8)
