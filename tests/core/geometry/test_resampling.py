"""The kernels that resample views and crops, against plain versions."""

import cv2
import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from rigtrace.core.geometry.resampling import (
    downsample_grey,
    grid_pixels,
    inside_source,
    transform_grid,
    warp,
)

SIZE = (70, 45)  # no multiple of the grid's spacing
AFFINE = np.array([[0.9, 0.3, -12.5], [-0.25, 1.1, 3.2]])  # runs off the source on every side


def places():
    return np.tensordot(AFFINE, [*np.mgrid[: SIZE[1], : SIZE[0]][::-1], np.ones(SIZE[::-1])], 1)


@pytest.mark.parametrize("shape", [(36, 41), (36, 41, 3), (1, 1, 3), (2, 8)])
@pytest.mark.parametrize("black", [False, True])
@pytest.mark.parametrize("step", [1, 3])
def test_warping_is_bilinear(random, shape, black, step):
    source = random.integers(256, size=shape, dtype=np.uint8)
    mode = "grid-constant" if black else "nearest"
    planes = np.atleast_3d(source).transpose(2, 0, 1)
    plain = np.dstack([map_coordinates(p, places()[::-1], float, 1, mode) for p in planes])
    found = warp(source, transform_grid(grid_pixels(SIZE), AFFINE), SIZE, step, black)
    assert np.abs(np.atleast_3d(found) - plain[::step, ::step]).max() < 0.51


def test_a_map_that_is_not_a_number_reads_nothing_beyond_the_source():
    grid = grid_pixels(SIZE) * np.array([np.nan, 1e30])
    assert (warp(np.full((9, 9), 7, np.uint8), grid, SIZE) == 7).all()


def test_within_marks_the_pixels_that_come_from_the_source():
    x, y = places()
    plain = (np.minimum(x, y) >= 2.01) & (x <= 37.99) & (y <= 32.99)
    found = inside_source(transform_grid(grid_pixels(SIZE), AFFINE), SIZE, (41, 36), 2.01)
    assert np.array_equal(found, 255 * plain) and 0.2 < plain.mean() < 0.8


@pytest.mark.parametrize("shrink", [2, 3, 5])
def test_shrinking_to_grey_is_opencvs(random, shrink):
    picture = random.integers(256, size=(40, 67, 3), dtype=np.uint8)
    grey = cv2.cvtColor(picture[10:, 7:], cv2.COLOR_BGR2GRAY)
    plain = cv2.resize(grey, (60 // shrink, 30 // shrink), interpolation=cv2.INTER_AREA)
    assert cv2.absdiff(downsample_grey(picture, (7, 10, 67, 40), shrink), plain).max() <= 1
