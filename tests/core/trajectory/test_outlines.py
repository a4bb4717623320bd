"""The dense terms: contours and flow."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.evidence.silhouettes.contours import find_contour
from rigtrace.core.evidence.silhouettes.silhouette import Silhouette
from rigtrace.core.geometry.outline import project
from rigtrace.core.geometry.roi_camera import RoiCamera
from rigtrace.core.job.observations import ActorObservations, FlowObservation
from rigtrace.core.terms.contour_term import ContourTerm
from rigtrace.core.terms.stored_observations import stored_contour
from support.made_up import CAMERAS, MadeUpTake, waving
from support.plain import drawn


def solve_with(take, observations, without=()):
    results = [
        replace(take.result(row), observations=each) for row, each in enumerate(observations)
    ]
    take.result = results.__getitem__
    return take.solve(without)


def surfaces(model, poses):
    return np.array([model.posed(pose).points(model.proxy.skin) for pose in poses])


def test_stored_contours_alone_pull_the_body_onto_them(body, body_model):
    def contour(camera, points):
        roi = RoiCamera.around(camera, points, 0.2, body_model.size)
        cover = (drawn(project(points, roi.matrix), body_model, roi.size).faces >= 0) * np.uint8(
            255
        )
        silhouette = Silhouette(cover, roi.valid_mask, find_contour(cover, roi.valid_mask, roi))
        return stored_contour(ContourTerm(body_model, roi, silhouette, np.zeros(len(points))))

    take = MadeUpTake(body_model, waving(body, 4))
    take.tracked = take.tracked[:1] * 4  # which smoothing alone cannot mend
    observations = [
        ActorObservations(contours={camera.name: contour(camera, points) for camera in CAMERAS})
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
