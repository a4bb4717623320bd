import numpy as np

from rigtrace.core.postprocess import surface_smoothing


def test_steadying_solves_its_equation_and_is_undone():
    given = np.random.default_rng(0).normal(size=(20, 5))
    series, bend = dict(enumerate(given, 7)), np.diff(np.eye(20), 2, axis=0)
    surface_smoothing.smooth_in_place(series, range(7, 27), 0.7)
    assert np.allclose((np.eye(20) + 0.7 * bend.T @ bend) @ list(series.values()), given)
    surface_smoothing.restore_in_place(series, range(7, 27), range(7, 27), 0.7)
    assert np.allclose(list(series.values()), given)
