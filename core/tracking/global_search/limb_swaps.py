"""Limbs that have changed places: two legs that cross look alike in every silhouette."""

import itertools

import numpy as np

from ...arrays import Bools
from ...body.body_model import BodyModel, PosedBody
from ...body.kinematics import Skin
from ...body.skeleton import Pose
from ...solvers.gauss_newton import PoseProblem, minimise
from ...terms.pose_prior import PosePrior
from ...terms.support.constraints import Constraints, FixedTerm
from .chain_search import chains

_ALIKE = 0.1  # the share by which twin limbs may differ in length
_PRECISION = 0.02  # metres


def twins(body_model: BodyModel, free: Bools) -> list[tuple[Bools, Bools]]:
    """Pairs of limbs (J,) that hang from one bone and have the same joints."""
    heads, parents = body_model.skeleton.rest[:, :3, 3], body_model.skeleton.parents
    pairs = []
    for a, b in itertools.combinations(chains(body_model, free, free, whole_body=False), 2):
        if a.sum() == b.sum() > 1 and parents[a.argmax()] == parents[b.argmax()]:
            one, other = (
                np.linalg.norm(np.diff(heads[limb], axis=0), axis=1).sum() for limb in (a, b)
            )
            if abs(one - other) < _ALIKE * one:
                pairs.append((a, b))
    return pairs


def swapped(actor: PosedBody, prior: PosePrior, a: Bools, b: Bools) -> Pose:
    """The pose in which each of two twin limbs reaches for where the other is."""
    body_model, pose = actor.body_model, actor.posed.pose
    ours, theirs = (
        np.concatenate([np.flatnonzero(limb)[1:] for limb in order]) for order in ((a, b), (b, a))
    )
    markers = Skin.markers(body_model.skeleton.rest[ours, :3, 3], ours)
    targets, count = actor.posed.joints()[theirs], 3 * len(ours)
    planes = np.column_stack([np.tile(np.eye(3), (len(ours), 1)), -targets.ravel()])
    corners, weights = (
        np.arange(count)[:, None] // 3,
        np.full(count, (_PRECISION * body_model.unit) ** -2),
    )
    rows = Constraints(
        markers, corners, np.ones((count, 1)), planes, weights, np.full(count, body_model.size)
    )
    prior = prior.derived(body_model.articulation.only(a | b), pose, 1.0)
    return minimise(PoseProblem(body_model, actor.skin, [FixedTerm(rows)], prior), pose, 0.0, 8)
