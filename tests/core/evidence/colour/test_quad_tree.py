import numpy as np

from rigtrace.core.evidence.colour.quad_tree import SUPPORT, hsv_cone, quad_tree, wendland
from support.pictures import WHITE


def test_the_quad_tree_tiles_what_is_filmed_and_splits_only_at_edges():
    picture = np.full((64, 64, 3), (200, 40, 40), np.uint8)
    picture[:, 20:] = (40, 40, 200)
    filmed = np.full((64, 64), 255, np.uint8)
    filmed[48:] = 0
    image = quad_tree(picture, filmed, 4, WHITE)
    assert ((2 * image.radii) ** 2).sum() == 48 * 64
    assert (image.radii[np.abs(image.centres[:, 0] - 23.5) > 8] == 8).all()
    x, y = image.centres.astype(int).T
    assert np.allclose(image.colours, hsv_cone(picture[y, x] / 255), atol=1e-4)


def test_likeness_of_colours_falls_to_nothing_and_hues_wrap_round():
    assert wendland(np.array([0, 0.5, 1, 3]) * SUPPORT).tolist() == [1, 0.1875, 0, 0]
    towards_blue, towards_green = hsv_cone(np.array([[0.02, 0, 1], [0, 0.02, 1]]))
    assert wendland(np.linalg.norm(towards_blue - towards_green)) > 0.9
