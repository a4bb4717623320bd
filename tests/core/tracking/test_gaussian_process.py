import numpy as np
import pytest

from rigtrace.core.tracking.gaussian_process import predict


def test_the_gaussian_process_beats_carrying_on_at_the_same_speed(take_model, cycle):
    chain, ours, steady = take_model.articulation, [], []
    for now in range(8, 39, 3):
        guess = predict(chain, cycle[now - 8 : now])
        ours.append(chain.difference(guess, cycle[now]))
        guess = chain.advance(cycle[now - 1], chain.difference(*cycle[now - 2 : now]))
        steady.append(chain.difference(guess, cycle[now]))
    assert np.linalg.norm(ours) < 0.7 * np.linalg.norm(steady)


@pytest.mark.parametrize("count", [1, 2, 8])
def test_it_leaves_a_still_actor_still(take_model, cycle, count):
    guess = predict(take_model.articulation, [cycle[5]] * count)
    assert guess.rotations == pytest.approx(cycle[5].rotations)
