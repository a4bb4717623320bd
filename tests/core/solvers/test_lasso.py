import numpy as np
import pytest
from scipy.optimize import minimize

from rigtrace.core.solvers.lasso import solve_lasso


def test_shooting_solves_the_lasso():
    rng = np.random.default_rng(0)
    rows, start, weights = rng.normal(size=(20, 8)), rng.normal(size=8), np.full(8, 9.0)
    hessian = rows.T @ rows

    def energy(halves):
        x = halves[:8] - halves[8:] - start
        return x @ hessian @ x / 2 + weights @ (halves[:8] + halves[8:])

    plain = minimize(energy, np.zeros(16), bounds=[(0, None)] * 16, tol=1e-14).x
    found = solve_lasso(hessian, start, weights)
    assert found == pytest.approx(plain[:8] - plain[8:], abs=1e-3)
    assert 0 < np.count_nonzero(found) < 8
