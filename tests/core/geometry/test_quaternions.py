import numpy as np
import pytest

from rigtrace.core.geometry import quaternions, rotations


def test_quaternions(random):
    for vectors in random.normal(scale=2, size=(20, 2, 3)):
        a, b = map(tuple, rotations.from_vector(vectors))
        assert quaternions.from_vector(*vectors[0]) == pytest.approx(a)
        assert quaternions.multiply(a, b) == pytest.approx(rotations.multiply(*np.array([a, b])))
        assert quaternions.between(a, b) == pytest.approx(rotations.between(*np.array([a, b])))
        assert quaternions.to_swing_twist(a) == pytest.approx(rotations.to_swing_twist(np.array(a)))
