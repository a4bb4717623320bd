"""The dense terms: contours and flow."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rigtrace.core.job.observations import ActorObservations, FlowObservation
from rigtrace.core.trajectory.whole_take import WholeTake
from support.made_up import MadeUpTake, contours_of, waving
from support.tracking import bone


def solve_with(take, observations, without=()):
    results = [
        replace(take.result(row), observations=each) for row, each in enumerate(observations)
    ]
    take.result = results.__getitem__
    return take.solve(without)


def surfaces(model, poses):
    return np.array([model.posed(pose).points(model.proxy.skin) for pose in poses])


def test_stored_contours_alone_pull_the_body_onto_them(body, body_model):
    take = MadeUpTake(body_model, waving(body, 4))
    take.tracked = take.tracked[:1] * 4  # which smoothing alone cannot mend
    observations = [
        ActorObservations(contours=contours_of(body_model, points))
        for points in surfaces(body_model, take.truth)
    ]
    assert solve_with(take, observations).errors.mean() < take.errors(take.tracked).mean() / 2


@pytest.mark.parametrize("step", [1, -1], ids=["forward", "backward"])
def test_flow_gives_the_velocities_whichever_way_it_was_tracked(body, body_model, random, step):
    take = MadeUpTake(body_model, waving(body, 6), noise=0.02, tracker_noise=0.01)
    points, observations = (
        surfaces(body_model, take.truth),
        [take.result(row).observations for row in range(6)],
    )
    for row in range(6)[::step][1:]:
        corners = body_model.proxy.topology.triangles[random.choice(len(points[0]), 300)]
        shares, directions = random.dirichlet((1, 1, 1), 300), np.tile(np.eye(3), (100, 1))
        moves = np.einsum(
            "nk,nkd,nd->n", shares, (points[row] - points[row - step])[corners], directions
        )
        sigmas = np.full(300, 0.002)
        flow = FlowObservation(
            row + 1 - step, corners, shares, directions, moves, sigmas**-2, 3 * sigmas
        )
        observations[row] = replace(observations[row], flow=flow)

    def error(without):
        found = solve_with(take, observations, without).joints
        return np.linalg.norm(np.diff(found - take.true_joints, axis=0), axis=2).mean()

    assert error(()) < min(0.003, error(("flow",)) / 2)


def test_a_limb_that_the_tracker_doubted_is_freed_from_its_wrong_contours(body, body_model):
    def error(doubt):
        take = MadeUpTake(body_model, waving(body, 7), tracker_noise=0.0)
        take.mistrack(slice(3, 4), LeftArm=(0, 0, 1.0))
        job, models, tracked = take.inputs()
        for each, points in zip(tracked.values(), surfaces(body_model, take.tracked)):
            seen = ActorObservations(contours=contours_of(body_model, points))
            each.actors["figure"] = replace(each.actors["figure"], observations=seen)
        tracked[4].actors["figure"].doubt[bone(body, "LeftForeArm")] = doubt
        views = tuple(replace(view, masks=Path("masks")) for view in job.views)
        solve = WholeTake(replace(job, views=views), models, tracked)
        list(solve.solve())
        return take.errors([solve.motions[0].pose(row) for row in range(7)])[3].max()

    assert error(doubt=1.5) < 0.05 < 0.2 < error(doubt=0.0)
