import numpy as np
import pytest
from scipy import sparse

from rigtrace.core.solvers import laplacian_surface
from rigtrace.core.terms.support.constraints import Constraints, FixedTerm


def test_cotangent_weights_vanish_on_a_plane(random):
    angles = np.arange(6) * np.pi / 3 + random.uniform(-0.1, 0.1, 6)
    fan = np.vstack(
        [[0.05, -0.03, 0], np.column_stack([np.cos(angles), np.sin(angles), np.zeros(6)])]
    )
    triangles = np.array([[0, 1 + k, 1 + (k + 1) % 6] for k in range(6)])
    weights = laplacian_surface.cotangent_weights(fan, triangles).toarray()[0]
    assert weights[1:].min() > 0.3
    assert weights @ (fan - fan[0]) == pytest.approx(np.zeros(3), abs=1e-12)


def test_the_surface_solver_matches_a_direct_solution(body_model, pose, random, monkeypatch):
    monkeypatch.setattr(laplacian_surface, "_CG_ITERATIONS", 600)
    solver, posed, skin = (
        laplacian_surface.SurfaceSolver(body_model),
        body_model.posed(pose),
        body_model.proxy.skin,
    )
    count, size, sigma = 40, len(skin.rest), 0.01
    corners, normals = random.integers(size, size=(count, 1)), random.normal(size=(count, 3))
    wanted = posed.points(skin)[corners[:, 0]] + random.normal(0, 0.01, (count, 3))
    planes = np.column_stack([normals, -(normals * wanted).sum(1)])
    rows = Constraints(
        skin, corners, np.ones((count, 1)), planes, np.full(count, 1e4), np.full(count, 1e9)
    )
    found = solver.refine(
        [(posed, [FixedTerm(rows)])],
        skin,
        np.zeros((size, 3)),
        np.full(size, sigma),
        [np.zeros(size)],
    )

    residuals, jacobian = rows.residuals(posed.points(skin)), np.zeros((count, size, 3))
    for axis in range(3):  # finite differences; a row touches one vertex
        nudged = rows.residuals(posed.points(skin.shifted(1e-4 * np.eye(3)[axis])))
        jacobian[np.arange(count), corners[:, 0], axis] = (nudged - residuals) / 1e-4
    jacobian = sparse.csr_array(jacobian.reshape(count, -1))
    prior = sparse.kron(sparse.csr_array(solver._prior[::-1]), np.eye(3)) / sigma**2
    direct = sparse.linalg.spsolve(
        sparse.csc_array(prior + 1e4 * jacobian.T @ jacobian), -1e4 * jacobian.T @ residuals
    )
    assert np.abs(direct).max() > 0.003
    assert found.ravel() == pytest.approx(direct, abs=1e-5)
