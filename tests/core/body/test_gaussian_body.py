from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.body.gaussian_body import gaussian_body
from rigtrace.core.body.skeleton import Pose


@pytest.mark.parametrize("scale", [1, 0.01])
def test_the_gaussians_fill_every_limb_in_any_units(body_model, scale):
    skeleton = replace(body_model.skeleton, world_from_armature=np.diag([scale] * 3 + [1]))
    scaled = BodyModel(replace(body_model.body, skeleton=skeleton), Pose.rest(len(skeleton)))
    body, posed = gaussian_body(scaled), scaled.posed(Pose.rest(len(skeleton)))
    gaps = posed.points(scaled.proxy.skin)[:, None] - posed.points(body.centres)
    gaps = (np.linalg.norm(gaps, axis=-1) - body.radii) / scale
    assert set(body.limbs) == set(scaled.limbs)
    assert 40 < len(body) < 300
    assert np.median(np.abs(gaps.min(1))) < 0.015 and gaps.min(1).max() < 0.07
