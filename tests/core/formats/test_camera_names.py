from pathlib import Path

import pytest

from rigtrace.core.formats.camera_names import match_files


@pytest.mark.parametrize(
    "expected",
    [
        {"cam_01": "cam01.mp4", "cam_10": "CAM-10.MP4", "cam_11": None},
        {"int_cam01_img": "cam1.mp4", "int_cam02_img": "cam2.mp4"},
        {"left": "take3_Left.mov", "right": "take3_right.mov"},
        {"1": "camera1.mp4", "2": "camera2.mp4"},
        {"cam1": "view_01.mp4", "cam2": None},
        {"left": "left.mp4", "left high": None},
        {"a1": "a1.mp4", "b1": None},
        {"cam_left": "CAMLEFT.mp4", "camRight": "take_cam-right.mp4"},
        {"A": "2024-vid01-camA.avi", "B": "2024-vid01-camB.avi"},
        {"côté": "co\u0302te\u0301.mp4", "face": None},
        {"00_01": "hd_00_01.mp4", "01_00": None, "00_10": "hd_00_10.mp4"},
    ],
)
def test_names_match(expected):
    found = match_files(expected, [Path(name) for name in expected.values() if name])
    assert found == {camera: Path(name) for camera, name in expected.items() if name}
