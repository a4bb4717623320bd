"""The banded equations against dense linear algebra."""

import numpy as np
import pytest

from rigtrace.core.trajectory.normal_equations import SPAN, Factorisation, NormalEquations
from support.plain import dense_equations

SIZE = 4


@pytest.fixture(params=[1, 2, 3, 4, 9])
def frames(request):
    return request.param


def random_equations(frames, shared, random):
    """Banded equations, and the same as a dense Hessian and gradient."""
    count = frames * SIZE
    jacobian = random.normal(size=(frames, 12, count + shared))
    for frame, rows in enumerate(jacobian):
        rows[:, : frame * SIZE] = rows[:, min(frame + SPAN, frames) * SIZE : count] = 0
    jacobian = jacobian.reshape(-1, count + shared)
    hessian, gradient = jacobian.T @ jacobian, random.normal(size=count + shared)
    equations = NormalEquations.zeros(frames, SIZE, shared)
    blocks = hessian[:count, :count].reshape(frames, SIZE, frames, SIZE)
    for frame, lag in np.ndindex(frames, SPAN):
        if frame + lag < frames:
            equations.bands[frame, lag] = blocks[frame + lag, :, frame]
    border = np.column_stack([hessian[:, count:], gradient])
    equations.border[:], equations.corner[:] = (
        border[:count].reshape(frames, SIZE, -1),
        border[count:],
    )
    return equations, hessian, gradient


def solved(equations):
    factorisation = Factorisation(equations)
    shared = -np.linalg.solve(factorisation.reduced[:, :-1], factorisation.reduced[:, -1])
    return np.append(factorisation.solve(shared), shared)


@pytest.mark.parametrize("shared", [0, 3])
def test_the_step_is_the_dense_solution(random, frames, shared):
    equations, hessian, gradient = random_equations(frames, shared, random)
    assert solved(equations) == pytest.approx(-np.linalg.solve(hessian, gradient))


def test_fixed_entries_are_exactly_zero_and_the_rest_are_solved_without_them(random, frames):
    equations, hessian, gradient = random_equations(frames, 3, random)
    fixed = random.random((frames, SIZE)) < 0.3
    fixed[frames // 2] = True
    equations.fix(fixed)
    step, free = solved(equations), np.append(~fixed, [True] * 3)
    assert not step[~free].any()
    assert step[free] == pytest.approx(-np.linalg.solve(hessian[free][:, free], gradient[free]))


def test_covariances_are_the_diagonal_blocks_of_the_inverse(random, frames):
    equations, hessian, _ = random_equations(frames, 3, random)
    inverse = np.linalg.inv(hessian[:-3, :-3]).reshape(frames, SIZE, frames, SIZE)
    assert Factorisation(equations).covariances() == pytest.approx(np.einsum("fifj->fij", inverse))


def test_covariances_stay_exact_along_a_long_smooth_motion(random):
    """Rounding that leaves a block asymmetric must not grow from frame to frame."""
    frames, equations = 120, NormalEquations.zeros(120, SIZE, 0)
    rows = random.normal(size=(frames, SIZE, SIZE))
    equations.bands[:, 0] = rows @ rows.swapaxes(1, 2)
    weights = np.full((frames - 2, SIZE), 1e3)
    equations.add_differences((1.0, -2.0, 1.0), weights, 0 * weights)
    inverse = np.linalg.inv(dense_equations(equations)[0]).reshape(frames, SIZE, frames, SIZE)
    assert (
        np.abs(Factorisation(equations).covariances() - np.einsum("fifj->fij", inverse)).max()
        < 1e-8
    )


@pytest.mark.parametrize("order", [1, 2])
def test_differences_are_a_weighted_sum_of_squares(random, frames, order):
    jacobian = np.kron(np.diff(np.eye(frames + order), order, axis=0), np.eye(SIZE))
    weights, residuals = random.uniform(0.5, 2, (2, frames, SIZE))
    equations = NormalEquations.zeros(frames + order, SIZE, 0)
    equations.add_differences({1: (-1.0, 1.0), 2: (1.0, -2.0, 1.0)}[order], weights, residuals)
    hessian, gradient = dense_equations(equations)
    assert hessian == pytest.approx(jacobian.T * weights.ravel() @ jacobian)
    assert gradient == pytest.approx(jacobian.T @ (weights * residuals).ravel())


def test_equations_that_are_not_positive_definite_are_refused(random, frames):
    equations = random_equations(frames, 0, random)[0]
    equations.bands[-1, 0, 2, 2] = -1
    with pytest.raises(np.linalg.LinAlgError):
        Factorisation(equations)
