from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.geometry import rotations
from rigtrace.core.job.job import Hold
from rigtrace.core.job.records import DOUBTFUL
from rigtrace.core.terms.gaussian_term import GaussianCue
from support import synthetic
from support.tracking import bone, job_for, joint_errors, track


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unmasked")
    return synthetic.mannequin_take(folder, frames=10, period=60, masks=False, plates=False)


@pytest.mark.slow
@pytest.mark.parametrize("dimmed", [False, True], ids=["steady light", "changing light"])
def test_appearance_alone_follows_the_mannequin(take, use_cues, monkeypatch, dimmed):
    if dimmed:
        picture = Footage.picture
        monkeypatch.setattr(
            Footage,
            "picture",
            lambda self, n: (picture(self, n) * ((0.5, 0.6, 0.7) if n > 3 else 1)).astype(np.uint8),
        )
    use_cues(GaussianCue)
    results = track(job_for(take, surface=False, global_search=False, detector=False))
    standing_still = np.linalg.norm(take.joints(10) - take.joints(1), axis=1).mean()
    assert joint_errors(take, results)[-1].mean() < min(0.04, standing_still / 2)
    assert results[-1].actors["figure"].doubt.mean() < DOUBTFUL / 2


def test_a_limb_off_its_colours_is_doubted(take, use_cues):
    use_cues(GaussianCue)
    arm, forearm = bone(take.body, "LeftArm"), bone(take.body, "LeftForeArm")
    turns = take.poses[1].rotations.copy()
    turns[arm] = rotations.from_vector(np.array([1.5, 0, 0]))
    hold = Hold(np.ones(len(turns), bool), replace(take.poses[1], rotations=turns))
    results = track(job_for(take, (1, 2), {"holds": {2: hold}}, surface=False, detector=False))
    doubt = results[1].actors["figure"].doubt
    assert doubt[forearm] > DOUBTFUL > doubt[bone(take.body, "RightUpLeg")]


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(take, use_cues):
    use_cues(GaussianCue)
    job = job_for(take, range(1, 5), surface=False, detector=False)
    whole = track(job)
    assert np.array_equal(joint_errors(take, track(job, whole[:2])), joint_errors(take, whole[2:]))
