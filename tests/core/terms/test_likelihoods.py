"""One battery for every likelihood."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.body_model import PosedBody
from rigtrace.core.evidence.frames.frame_reader import FrameReader
from rigtrace.core.evidence.roi.cropping import RoiCropper
from rigtrace.core.geometry import rotations
from rigtrace.core.geometry.outline import project
from rigtrace.core.geometry.raster import Raster
from rigtrace.core.job.choices import LIKELIHOODS
from rigtrace.core.job.records import LOST
from rigtrace.core.terms.likelihoods import likelihood
from rigtrace.core.terms.likelihoods.hamming import HammingEnergy
from rigtrace.core.terms.likelihoods.likelihood import LikelihoodInputs, combined
from rigtrace.core.terms.support.actor_state import ActorState, SurfaceState
from rigtrace.core.terms.support.frame_context import FrameContext
from rigtrace.core.tracking.global_search.limb_search import LimbSearch
from support.tracking import bone, job_for, joint_errors, track


def scene_at(take, body_model, frame, state):
    job, posed, skin = job_for(take), body_model.posed(take.poses[frame - 1]), body_model.proxy.skin
    with FrameReader(job.views, [frame]) as reader:
        view_crops = RoiCropper([PosedBody("figure", body_model, posed, skin)]).crop(
            reader.read(frame)
        )
    rest = (np.zeros(len(skin.rest)), None, {}, np.random.default_rng(0), state)
    return LikelihoodInputs(
        FrameContext(job, frame, job.actors[0], body_model, view_crops, posed, skin, *rest)
    )


@pytest.fixture(scope="module")
def inputs(synthetic_take, take_model):
    state = ActorState(SurfaceState.zero(1))
    likelihood("colour")(scene_at(synthetic_take, take_model, 5, state)).learn(
        synthetic_take.poses[4]
    )
    return scene_at(synthetic_take, take_model, 6, state)


@pytest.fixture(scope="module")
def poses(synthetic_take, take_model):
    """The true one, then ever worse ones, in three directions."""
    ways = np.random.default_rng(0).normal(size=(3, 1, len(take_model.articulation)))
    steps = ways * np.array([[0], [0.03], [0.15]])
    return take_model.articulation.channels(synthetic_take.poses[5], steps.reshape(9, -1))


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_it_grows_away_from_the_true_pose(inputs, poses, name):
    chosen = likelihood(name)(inputs)
    energies = combined([chosen], *poses).reshape(3, 3) / chosen.weight
    assert chosen.has_evidence
    assert (np.diff(energies) > 0).all()
    assert 0.1 < np.ptp(energies) < 2


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_it_has_no_evidence_without_views(inputs, name):
    assert not likelihood(name)(
        LikelihoodInputs(replace(inputs.context, view_crops=[]))
    ).has_evidence


def test_they_add_up(inputs, poses):
    chosen = [likelihood(name)(inputs) for name in LIKELIHOODS]
    assert combined(chosen, *poses) == pytest.approx(sum(combined([c], *poses) for c in chosen))


def test_hamming_counts_the_pixels_that_a_rasteriser_finds_different(inputs, poses, take_model):
    posed, coarse, plain = inputs.context.predicted, take_model.coarse, np.zeros(9)
    for index, channels in enumerate(zip(*poses)):
        points = take_model.posed(type(posed.pose)(*channels, posed.pose.scales)).points(
            coarse.skin
        )
        for roi, seen in inputs.silhouettes:
            drawn = Raster(roi.size).draw(project(points, roi.matrix), coarse.topology.triangles)
            wrong = np.abs((drawn.faces >= 0) - seen.cover / 255) * (seen.known > 0)
            plain[index] += wrong.sum() * roi.pixel**2 / len(inputs.silhouettes)
    fast = HammingEnergy(
        take_model, inputs.silhouettes, posed, np.ones(len(take_model.skeleton), bool)
    )
    # Its pixels are larger, which blurs the true pose's sharp minimum.
    excess = (fast(*poses) - plain)[np.arange(9) % 3 > 0]
    assert np.ptp(excess) < 0.03 * np.ptp(plain)


def test_colours_adapt_slowly(synthetic_take, take_model):
    state, pose = ActorState(SurfaceState.zero(1)), synthetic_take.poses[0]
    inputs = scene_at(synthetic_take, take_model, 1, state)
    likelihood("colour")(inputs).learn(pose)
    for canvas in inputs.canvases:
        canvas.colour[:] = canvas.colour[..., ::-1].copy()
    energies = []
    for _ in range(30):
        colour = likelihood("colour")(inputs)
        energies.append(colour.rendering_cost(inputs.draw(pose)))
        colour.learn(pose)
    assert energies[1] > 0.25
    assert energies[-1] < 0.05


@pytest.mark.slow
def test_the_usual_optimiser_searches_a_lost_limb_by_the_chosen_likelihood(
    synthetic_take, monkeypatch
):
    monkeypatch.setattr(LimbSearch, "search_chain", lambda *_: None)  # what it falls back on
    start, arm = synthetic_take.poses[0], bone(synthetic_take.body, "LeftArm")
    turns = start.rotations.copy()
    turns[arm] = rotations.from_vector(np.array([1.6, 0, 0]))
    actor = {"start": replace(start, rotations=turns)}
    found = []
    for seed in range(6):  # one search of one frame finds it two times in three
        settings = {"likelihoods": ("chamfer",), "seed": seed}
        (result,) = track(job_for(synthetic_take, [1], actor, {"video": None}, **settings))
        assert result.actors["figure"].searched[arm]
        found.append(joint_errors(synthetic_take, [result]).max() < 0.06)
        assert (result.actors["figure"].doubt.max() < LOST) == found[-1]
    assert sum(found) >= 2
