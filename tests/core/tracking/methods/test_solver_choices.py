"""Each option does what it says in every method, or is refused."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.geometry import rotations
from rigtrace.core.job.choices import PARTS
from rigtrace.core.terms.parzen_prior import ParzenPrior
from rigtrace.core.terms.texture_term import FlowCue, SiftCue
from rigtrace.core.tracking.global_search import limb_search
from rigtrace.core.tracking.methods import METHODS, choose_method
from rigtrace.core.tracking.methods.handheld import HandheldSolver
from rigtrace.core.tracking.methods.optimiser_solvers import ChosenLimbSearch
from support.tracking import bone, job_for, track


def record_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)

    def recorded(*arguments):
        calls.append(arguments)
        return original(*arguments)

    monkeypatch.setattr(owner, name, recorded)
    return calls


def with_a_lost_arm(take):
    quats = take.poses[0].rotations.copy()
    quats[bone(take.body, "LeftArm")] = rotations.from_vector(np.array([1.6, 0, 0]))
    return {"start": replace(take.poses[0], rotations=quats)}


def test_the_example_prior_is_kept_while_a_limb_is_searched(synthetic_take, monkeypatch):
    searches = record_calls(monkeypatch, limb_search, "anneal_on_silhouettes")
    job = job_for(synthetic_take, [1], with_a_lost_arm(synthetic_take), {"video": None})
    track(replace(job, example_motion=np.array([pose.rotations for pose in synthetic_take.poses])))
    assert searches and all(isinstance(arguments[3], ParzenPrior) for arguments in searches)


@pytest.mark.parametrize("method", METHODS)
def test_only_a_methods_own_parts_can_be_left_out(synthetic_take, method):
    assert choose_method(job_for(synthetic_take, method=method, without=PARTS[method]))
    foreign = "l1" if method == "volume" else "svm"
    with pytest.raises(RigtraceError, match=f"'{method}' has no part '{foreign}'"):
        choose_method(job_for(synthetic_take, method=method, without=(foreign,)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("texture", "quality", "cues"),
    [("flow", "normal", {FlowCue}), ("sift", "draft", {SiftCue}), ("none", "normal", set())],
)
def test_every_method_follows_the_chosen_texture(synthetic_take, method, texture, quality, cues):
    job = job_for(synthetic_take, method=method, texture=texture, quality=quality)
    assert {FlowCue, SiftCue} & set(choose_method(job).cues) == cues


def test_an_optimiser_that_follows_no_texture_refuses_sift(synthetic_take):
    with pytest.raises(RigtraceError, match="'pf' follows no texture"):
        choose_method(job_for(synthetic_take, optimizer="pf", texture="sift"))


def test_handheld_searches_by_the_chosen_likelihood(synthetic_take, monkeypatch):
    searches = record_calls(monkeypatch, ChosenLimbSearch, "_search_by")
    settings = {"method": "handheld", "likelihoods": ("chamfer",)}
    track(job_for(synthetic_take, [1], with_a_lost_arm(synthetic_take), **settings))
    assert searches


@pytest.mark.parametrize(("quality", "rounds"), [("normal", 1), ("best", 2)])
def test_handheld_has_the_rounds_of_its_quality(synthetic_take, monkeypatch, quality, rounds):
    calls = record_calls(monkeypatch, HandheldSolver, "refined")
    track(job_for(synthetic_take, [1], method="handheld", quality=quality, global_search=False))
    assert len(calls) == rounds
