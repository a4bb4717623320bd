import numpy as np
import pytest

from rigtrace.core.terms.stretch_term import StretchTerm


def test_the_stretch_term_is_each_edges_change_of_length(body_model, pose, random):
    skin, posed = body_model.proxy.skin, body_model.posed(pose)
    term = StretchTerm(body_model, np.ones(len(skin.rest), bool), 0.15)
    points, edges = posed.points(skin), body_model.proxy.topology.edges
    nudged = points + random.normal(0, 1e-7, points.shape)
    now, rest = (np.linalg.norm(np.subtract(*p[edges.T]), axis=1) for p in (nudged, skin.rest))
    assert term.constraints(posed, skin, 0.0).residuals(nudged) == pytest.approx(
        now - rest, abs=1e-9
    )
