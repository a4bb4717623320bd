from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.skeleton import Pose
from rigtrace.core.job.job import Actor, Motion
from rigtrace.core.job.observations import ActorObservations, FlowObservation
from rigtrace.core.job.records import ActorResult, FrameResult
from rigtrace.core.tracking.finishing.final_surface import FinalSurface
from rigtrace.core.trajectory.sensors import Sensors
from support.made_up import VIEWS, at_rest, contours_of


def captured(model, observations, exact, **actor):
    """The offsets (F, P, 3) of an actor who stands still."""
    rest, frames = Pose.rest(len(model.skeleton)), np.arange(len(observations)) + 1
    channels = (
        np.array([each] * len(frames)) for each in (*rest.arrays, np.zeros(len(rest.scales)))
    )
    motion, figure = Motion("a", frames, *channels), Actor("a", model.body, rest, **actor)
    surface = FinalSurface(model, Sensors(VIEWS, model.unit, None), motion, figure, exact)
    result = ActorResult(rest, None, 0.0, motion.doubt[0], motion.doubt[0] > 0)
    tracked = {
        frame: FrameResult(frame, {"a": replace(result, observations=each)}, {})
        for frame, each in zip(frames.tolist(), observations)
    }
    list(surface.prepare(tracked, surface.find_clothes(tracked)))
    return np.array([surface.capture(row, each) for row, each in enumerate(observations)])


def test_a_default_body_keeps_its_clothes_where_unseen_and_its_face_as_it_is(human):
    model = at_rest(human)
    proxy, edges = model.proxy, model.proxy.topology.edges
    dressed = ActorObservations(contours=contours_of(model, proxy.skin.rest + 0.02 * proxy.normals))
    offsets = captured(model, [ActorObservations()] * 3 + [dressed] * 3, False, shape={"sex": 0})[0]
    trunk = model.limbs == model.roles["chest"]
    assert 0.008 < (offsets * proxy.normals).sum(1)[trunk].mean() < 0.025
    changes, lengths = (
        np.linalg.norm(np.subtract(*x[edges.T]), axis=1) for x in (offsets, proxy.skin.rest)
    )
    on_face = np.linalg.norm(proxy.skin.rest - model.landmarks.rest[0], axis=1) < 0.04
    assert (changes / lengths)[on_face[edges].all(1)].max() < 0.12 < (changes / lengths).max() < 0.5


@pytest.mark.parametrize("step", [1, -1], ids=["forward", "backward"])
def test_biased_flow_drifts_less_on_cloth_which_is_captured_both_ways(body_model, step):
    count = len(body_model.proxy)

    def drift(looseness):
        corners, ones = np.tile(np.arange(count)[:, None], 3), np.ones(count)
        surface = np.tile([0, 0, 0, looseness], (count, 1))
        rows = corners, np.full((count, 3), 1 / 3), np.outer(ones, [0, 0, 1]), 0.003 * step * ones
        observations = [
            ActorObservations(
                flow=FlowObservation(f - step, *rows, 1e6 * ones, ones), surface=surface
            )
            for f in range(1, 12)
        ]
        return captured(body_model, observations, True)[..., 2].mean(1)

    one_way, both_ways = drift(0.0), drift(0.05)
    assert one_way[-1] == pytest.approx(0.03, rel=0.2)
    assert both_ways[[0, -1]] == pytest.approx(np.array([-0.5, 0.5]) * one_way[-1], rel=0.1)
