import numpy as np
import pytest
from scipy.optimize import minimize

from rigtrace.core.solvers.svm import LinearSvm

CENTRES = np.array([[0, 0, 0], [3, 0, 0], [0, 3, 0], [20, 20, 5]])
LABELS = np.repeat([2, 5, 7, 11], 80)
POINTS = np.repeat(CENTRES, 80, 0) + np.random.default_rng(1).normal(size=(320, 3))


@pytest.fixture(scope="module")
def svm():
    return LinearSvm.trained(POINTS, LABELS)


def test_each_plane_is_the_optimum_that_a_general_optimiser_finds(svm):
    for (a, b), plane in zip(svm.classes[svm.pairs], svm.planes):
        own = np.isin(LABELS, [a, b])

        def loss(w, x=POINTS[own], y=np.where(LABELS[own] == a, 1, -1)):  # noqa: B008
            return w[:3] @ w[:3] / 2 + (np.maximum(0, 1 - y * (x @ w[:3] + w[3])) ** 2).sum()

        assert loss(plane) < minimize(loss, np.zeros(4)).fun * 1.001 + 1e-4


def test_its_probabilities_are_near_the_true_posterior(svm):
    queries = np.random.default_rng(2).uniform(-1, 4, (200, 3)) * [1, 1, 0]
    densities = np.exp(-((queries[:, None] - CENTRES) ** 2).sum(-1) / 2)
    posterior = densities / densities.sum(1, keepdims=True)
    classes, chances = svm.classify(queries)
    assert np.mean(classes == svm.classes[posterior.argmax(1)]) > 0.9
    assert np.abs(chances - posterior.max(1)).mean() < 0.06


def test_one_class_is_always_sure():
    classes, chances = LinearSvm.trained(POINTS, np.full(320, 4)).classify(POINTS[:3])
    assert (classes.tolist(), chances.tolist()) == ([4] * 3, [1] * 3)
