import numpy as np
import pytest

from rigtrace.core.terms.pose_prior import PosePrior
from rigtrace.core.tracking.global_search.limb_swaps import paired_limbs, swap_limbs
from support import synthetic
from support.bodies import posed_body
from support.tracking import bone


def test_twin_limbs_change_places(body):
    actor = posed_body("a", body, synthetic.motion(body, 9)[8])
    feet = [bone(body, "LeftFoot"), bone(body, "RightFoot")]
    pairs = paired_limbs(actor.body_model, np.ones(20, bool))
    (legs,) = [pair for pair in pairs if (pair[0] | pair[1])[feet].all()]
    assert len(pairs) == 2
    prior = PosePrior(actor.body_model, actor.body_model.articulation, actor.posed.pose, 1.0)
    assert body.skeleton.joints(swap_limbs(actor, prior, *legs))[feet] == pytest.approx(
        actor.posed.joints()[feet[::-1]], abs=0.07
    )
