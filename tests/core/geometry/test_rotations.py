"""Against SciPy's rotations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from rigtrace.core.geometry import rotations

RNG = np.random.default_rng(0)
AXES = RNG.normal(size=(40, 3))
ANGLES = np.r_[0, 1e-12, 1e-6, np.pi - 1e-6, RNG.uniform(0, np.pi, 36)]
VECTORS = AXES / np.linalg.norm(AXES, axis=1, keepdims=True) * ANGLES[:, None]
REFERENCE = Rotation.from_rotvec(VECTORS)
Q = REFERENCE.as_quat()[:, [3, 0, 1, 2]]


def test_the_exponential_and_the_logarithm():
    assert_allclose(rotations.from_vector(VECTORS), Q, atol=1e-12)
    for sign in (1, -1):
        assert_allclose(rotations.to_vector(sign * Q), VECTORS, rtol=1e-9, atol=1e-20)


def test_matrices():
    assert_allclose(rotations.to_matrix(Q), REFERENCE.as_matrix(), atol=1e-12)
    assert_allclose(rotations.from_matrix(REFERENCE.as_matrix()), Q, atol=1e-9)


def test_half_turns_survive_a_matrix():
    for matrix in Rotation.from_rotvec(np.pi * np.eye(3)).as_matrix():
        assert_allclose(rotations.to_matrix(rotations.from_matrix(matrix)), matrix, atol=1e-12)


def test_the_nearest_rotation_to_a_stretched_matrix():
    assert_allclose(rotations.from_matrix(REFERENCE.as_matrix() * [0.5, 2, 1.2]), Q, atol=1e-9)


def test_products_inverses_and_differences():
    other = REFERENCE[::-1]
    product = rotations.multiply(Q, Q[::-1])
    assert_allclose(rotations.to_matrix(product), (REFERENCE * other).as_matrix(), atol=1e-12)
    assert_allclose(rotations.to_vector(rotations.inverse(Q)), -VECTORS, atol=1e-9)
    assert_allclose(rotations.between(Q, Q[::-1]), (REFERENCE.inv() * other).as_rotvec(), atol=1e-9)


def test_leading_axes_broadcast():
    table = rotations.multiply(Q[4:7, None], Q[None, 7:12])
    assert rotations.to_matrix(table).shape == (3, 5, 3, 3)
    assert_allclose(table[1, 2], rotations.multiply(Q[5], Q[9]))


def test_the_cross_matrix():
    found = rotations.cross_matrix(AXES) @ AXES[::-1, :, None]
    assert_allclose(found[..., 0], np.cross(AXES, AXES[::-1]), atol=1e-12)


def test_swing_and_twist_round_trip(random):
    angles = random.uniform(-2, 2, (100, 3))
    assert rotations.to_swing_twist(rotations.from_swing_twist(angles)) == pytest.approx(angles)
