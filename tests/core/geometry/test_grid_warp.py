import numpy as np

from rigtrace.core.geometry.grid_warp import deform_grid, grid, locate


def test_a_grid_takes_on_a_similarity_exactly_and_ignores_a_false_match():
    vertices, triangles = grid((320, 200), 8)
    pixels = np.random.default_rng(0).uniform((0, 0), (160, 200), (60, 2))
    cells, shares = locate(pixels, (320, 200), 8)
    assert np.allclose(np.einsum("nk,nkd->nd", shares, vertices[triangles[cells]]), pixels)
    similarity = np.array([[1.01, 0.02], [-0.02, 1.01]])
    targets = pixels @ similarity + (2, -1)
    targets[0] += 30
    bent = deform_grid(vertices, triangles, triangles[cells], shares, targets)
    assert np.abs(bent - (vertices @ similarity + (2, -1))).max() < 0.5
