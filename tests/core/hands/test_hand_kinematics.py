import numpy as np

from rigtrace.core.hands import hand_kinematics as hand
from rigtrace.core.hands.hand_priors import HIGH, LOW


def random_values(random, count):
    return random.uniform(np.maximum(LOW, -2), np.minimum(HIGH, 2), (count, hand.SIZE))


def test_the_jacobian_matches_finite_differences(random):
    values = random_values(random, 3)
    jacobian = hand.PosedHand(hand.AVERAGE_HAND, values).jacobian()
    for index, step in enumerate(1e-6 * np.eye(hand.SIZE)):
        after, before = (hand.PosedHand(hand.AVERAGE_HAND, values + s) for s in (step, -step))
        numeric = (after.landmarks - before.landmarks) / 2e-6
        np.testing.assert_allclose(jacobian[..., index], numeric, atol=1e-5)


def test_angles_are_recovered_from_axes(random):
    values = random_values(random, 20)
    posed = hand.PosedHand(hand.AVERAGE_HAND, values)
    np.testing.assert_allclose(hand.wrist_angles(posed.palm), values[:, hand.WRIST], atol=1e-9)
    for row, palm in enumerate(posed.palm):
        angles = hand.finger_angles(palm.T @ posed.phalanges[row])
        np.testing.assert_allclose(angles, values[row, hand.ANGLES], atol=1e-9)
