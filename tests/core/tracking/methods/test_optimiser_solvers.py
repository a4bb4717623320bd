"""One battery for every optimiser, in the loop."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.job.choices import OPTIMISERS
from rigtrace.core.job.job import Hold
from rigtrace.core.tracking.methods import optimiser_solvers
from rigtrace.core.tracking.methods.solver_choices import with_choices
from rigtrace.core.tracking.methods.studio import studio
from support.tracking import bone, job_for, joint_errors, track

OTHERS = list(OPTIMISERS)[1:]
FRAMES = range(1, 6)
MASKS = {"video": None}


@pytest.fixture(autouse=True)
def few_evaluations(monkeypatch):
    monkeypatch.setattr(optimiser_solvers, "EVALUATIONS", 600)


def standing_still(take):
    return np.linalg.norm([take.joints(f) - take.joints(1) for f in FRAMES], axis=-1)


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_it_follows_the_mannequin_keeps_holds_and_resumes(synthetic_take, name):
    take = synthetic_take
    held = np.arange(len(take.body.skeleton)) == bone(take.body, "Head")
    holds = {"holds": {3: Hold(held, take.poses[0])}}
    job = job_for(take, FRAMES, holds, MASKS, optimizer=name, global_search=False)
    whole = track(job)
    share = 0.8 if name == "pf" else 0.6  # one weighing is little for some sixty angles
    assert joint_errors(take, whole).mean() < share * standing_still(take).mean()
    turns = [result.actors["figure"].pose.rotations for result in (*whole, *track(job, whole[:4]))]
    assert np.array_equal(turns[2][held], take.poses[0].rotations[held])
    assert np.array_equal(turns[4], turns[5])
    assert ("actor/0/particles" in whole[-1].state, "actor/0/particles" in whole[0].state) == (1, 0)


@pytest.mark.slow
def test_every_choice_goes_with_another_method(synthetic_take):
    take = synthetic_take
    choices = {"likelihoods": ("hamming", "colour"), "predictor": "gaussian-process"}
    job = job_for(take, FRAMES, method="volume", optimizer="isa", **choices)
    results = track(replace(job, example_motion=np.array([p.rotations for p in take.poses])))
    assert joint_errors(take, results).mean() < 0.02
    assert {"actor/0/particles", "actor/0/part colours"} <= results[-1].state.keys()


def test_the_defaults_change_nothing_and_import_nothing(synthetic_take):
    job = job_for(synthetic_take)
    assert with_choices(method := studio(job), job) is method
    script = (
        "import sys, rigtrace.core.job.choices; print('numpy' in sys.modules);"
        "import rigtrace.core.tracking.methods.solver_choices;"
        "print([m for m in sys.modules if 'likelihoods' in m or 'parzen' in m])"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"False", b"[]"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"optimizer": "best"}, "no optimiser 'best'. Use local-global, pf"),
        ({"likelihoods": ("hamming", "smell")}, "no likelihood 'smell'"),
        ({"predictor": "oracle"}, "no predictor 'oracle'"),
        ({"optimizer": "isa", "likelihoods": ("edges",)}, "'edges' needs videos"),
    ],
)
def test_a_choice_that_cannot_work_is_refused(synthetic_take, settings, message):
    job = job_for(synthetic_take, views=MASKS, **settings)
    with pytest.raises(RigtraceError, match=message):
        with_choices(studio(job), job)
