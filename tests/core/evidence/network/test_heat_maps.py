from types import SimpleNamespace

import numpy as np
import pytest

from rigtrace.core.evidence.network.heat_maps import read_heat_maps
from rigtrace.core.evidence.network.network_crop import NetworkCrop
from support.detections import logits

CROP = NetworkCrop(np.array([300.0, 200.0]), 320.0, 0.7)


def read(peaks, expected, height=0.9):
    heat = logits(CROP, np.array(peaks, float), height).max(-1, keepdims=True)
    detection_2d = SimpleNamespace(crop=CROP, heat_logits=heat)
    pixels, heat = read_heat_maps(detection_2d, np.array([0]), np.array([expected], float), 15.0)
    return pixels[0], heat[0]


def test_the_peak_near_the_prediction_is_taken_and_not_a_strangers():
    pixel, heat = read([(312, 207), (250, 190)], (305, 200))
    assert np.linalg.norm(pixel - (312, 207)) < 2 and heat > 0.7


@pytest.mark.parametrize(
    ("peaks", "expected", "height"),
    [
        ([(300, 200)], (300, 200), 0.2),
        ([(280, 200), (320, 200)], (300, 200), 0.9),
        ([(300, 200)], (9000, -9000), 0.9),
    ],
    ids=["faint", "between two", "outside the crop"],
)
def test_there_is_no_detection(peaks, expected, height):
    assert read(peaks, expected, height)[1] == 0
