import numpy as np

from rigtrace.core.body.decimation import area_normals, decimate


def test_dense_sheets_stay_apart_and_keep_their_borders():
    side = 80
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2, [0.0]), -1).reshape(-1, 3)
    corners = np.arange(side**2).reshape(side, side)[:-1, :-1].reshape(-1, 1, 1)
    sheet = (corners + np.array([[0, 1, side], [1, side + 1, side]])).reshape(-1, 3)
    vertices = np.vstack([grid, grid + np.array([0, 0, 0.001])])
    given = np.vstack([sheet, sheet + side**2])
    triangles, merged = decimate(vertices, given, np.zeros((len(vertices), 1)), 200)
    assert len(np.unique(triangles)) <= 204
    assert np.array_equal(vertices[merged, 2], vertices[:, 2])
    assert not np.ptp(vertices[triangles, 2], axis=1).any()
    assert 1.98 < area_normals(vertices, triangles)[:, 2].sum() < 2.01
