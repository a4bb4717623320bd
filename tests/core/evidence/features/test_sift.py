import numpy as np

from rigtrace.core.evidence.features.sift import match_features
from support.pictures import CENTRE, disc, turned_pair


def test_sift_matches_inside_the_mask(random):
    before, after, motion = turned_pair(random)
    old, new = match_features(before, (disc(CENTRE, 50)[..., 0] > 0.5) * np.uint8(255), after)
    assert len(old) > 15
    assert np.linalg.norm(old - CENTRE, axis=1).max() < 51
    assert np.median(np.linalg.norm(old @ motion[:, :2].T + motion[:, 2] - new, axis=1)) < 0.3
