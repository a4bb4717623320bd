import cv2
import numpy as np
import pytest

from rigtrace.core.formats.masks import mask_files, read_mask


@pytest.mark.parametrize("width", [1, 8, 37])
def test_one_bit_masks_are_decoded_as_opencv_does(tmp_path, width):
    mask = np.random.default_rng(0).integers(0, 2, (9, width), np.uint8) * 255
    (tmp_path / "a.png").write_bytes(cv2.imencode(".png", mask, [cv2.IMWRITE_PNG_BILEVEL, 1])[1])
    assert np.array_equal(read_mask(tmp_path / "a.png"), mask)


@pytest.mark.parametrize(
    ("names", "frames"),
    [(["0002.png", "0004.png"], [2, 4]), (["cam1_0.png", "cam1_10.PNG", "Thumbs.db"], [1, 11])],
)
def test_mask_numbering(tmp_path, names, frames):
    for name in names:
        (tmp_path / name).touch()
    assert mask_files(tmp_path, None) == {f - 1: tmp_path / n for f, n in zip(frames, names)}
