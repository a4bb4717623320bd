from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats.camera_rescaling import fit_camera_to_footage
from support import synthetic


@pytest.mark.parametrize(
    ("size", "scale", "border"),
    [((1080, 1920), 1080 / 1088, (0, 960 * 8 / 1088)), ((544, 960), 0.5, (0, 0))],
)
def test_footage_of_another_size_is_scaled_to_fit_and_centred(size, scale, border):
    camera, points = synthetic.camera_ring(1, (1088, 1920))[0], synthetic.mannequin().vertices
    fitted, note = fit_camera_to_footage(camera, size)
    expected = (camera.project(points) + 0.5) * scale + border - 0.5
    np.testing.assert_allclose(fitted.project(points), expected)
    assert fitted.size == size and "scaled to fit" in note


def test_cropped_footage_is_refused():
    camera = replace(synthetic.camera_ring(1)[0], size=(1920, 1080))
    with pytest.raises(RigtraceError, match=r"a\.mp4 is 1080×1080.*cropped"):
        fit_camera_to_footage(camera, (1080, 1080), Path("a.mp4"))
