import numpy as np
import pytest

from rigtrace.core.body.skeleton import Pose
from rigtrace.core.terms.support.actor_state import SurfaceState
from rigtrace.core.tracking.surface_capture import SurfaceCapture


@pytest.mark.parametrize("thickness", [0.0, 0.006])
def test_a_surface_that_nothing_shows_keeps_the_thickness_of_its_clothes(take_model, thickness):
    capture = SurfaceCapture(take_model, SurfaceState.zero(len(take_model.proxy)), thickness)
    posed = take_model.posed(Pose.rest(len(take_model.skeleton)))
    for frame in range(40):
        capture.refine(posed, [], first=frame == 0)
    heights = (capture.offsets * take_model.proxy.normals).sum(1) * take_model.metres
    assert np.median(heights) == pytest.approx(thickness, rel=0.5, abs=1e-9)
