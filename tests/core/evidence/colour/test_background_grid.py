import cv2
import numpy as np

from rigtrace.core.evidence.colour.background_grid import CELLS, BackgroundGrid
from support.moving import region


def test_the_background_grid_follows_parallax(walk):
    first, later = walk.cameras[0][0], walk.cameras[0][8]
    background = BackgroundGrid(
        first, region(first), np.zeros((300, 400), np.uint8), walk.joints(1)
    )
    assert len(background.mixtures) == 2 * CELLS**2
    box = np.s_[40:260, 60:340]
    warped, clear = background.warped(background.warped_vertices(later, region(later)), box)
    assert clear.all()
    assert (
        cv2.absdiff(warped, region(later)[box]).mean()
        < cv2.absdiff(region(first), region(later)).mean() / 3
    )
