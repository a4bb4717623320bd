import numpy as np

from rigtrace.core.postprocess.path_filter import smoothed


def test_a_kick_stays_sharp_but_a_glitch_as_large_goes():
    time, noise = np.arange(80), np.random.default_rng(0).normal(0, 0.001, (80, 3))
    kick = np.outer(np.clip(1 - np.abs(time - 40) / 5, 0, 1), [0.6, 0, 0])
    assert np.abs(smoothed(kick + noise, np.ones(80)) - kick).max() < 0.01
    glitch = np.outer(time == 40, [0.12, 0, 0])
    assert np.abs(smoothed(glitch + noise, np.ones(80))).max() < 0.01
