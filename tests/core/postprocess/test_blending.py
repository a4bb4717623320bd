from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.geometry import rotations
from rigtrace.core.postprocess import blending
from support import synthetic

BODY = synthetic.mannequin(around=3)
TRUE = synthetic.motion(BODY, 30)


def bent(pose, angle):
    return replace(
        pose,
        rotations=rotations.multiply(pose.rotations, rotations.from_vector(np.eye(3)[0] * angle)),
    )


def gap(a, b):
    return np.linalg.norm(rotations.between(a.rotations, b.rotations), axis=1).max()


def test_each_track_is_kept_up_to_where_it_fails():
    forward = [bent(pose, 0.8 * (i > 20)) for i, pose in enumerate(TRUE)]
    backward = [bent(pose, -0.8 * (i < 12)) for i, pose in enumerate(TRUE)]
    cross = blending.find_crossover(BODY.skeleton, forward, backward, np.zeros((2, 30)))
    assert 15 <= cross <= 17
    joined = blending.blend_tracks(forward, backward, cross, TRUE[0], TRUE[-1])
    assert max(map(gap, joined, TRUE)) < 1e-9


@pytest.mark.parametrize("count", [3, 8, 30])
def test_the_motion_meets_both_corrections_smoothly(count):
    free = TRUE[:count]
    first, last = bent(free[0], 0.4), bent(free[-1], -0.3)
    joined = blending.blend_tracks(free, free, count // 2, first, last)
    assert max(gap(joined[0], first), gap(joined[-1], last)) < 1e-9
    offsets = [rotations.between(a.rotations, b.rotations)[0, 0] for a, b in zip(free, joined)]
    assert np.abs(np.diff(offsets)).max() < 1.6 * 0.7 / min(count - 1, 10)
