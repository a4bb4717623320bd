from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logit

from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.evidence.network.heat_maps import read_heat_maps
from rigtrace.core.evidence.network.landmark_network import HEAT_CELLS, Detection2D
from rigtrace.core.evidence.network.network_crop import NetworkCrop
from rigtrace.core.evidence.people import multi_view
from rigtrace.core.terms import heat_map_term
from support import synthetic
from support.tracking import job_for, joint_errors, track

CROP = NetworkCrop(np.array([300.0, 200.0]), 320.0, 0.7)
CELLS = np.stack(np.meshgrid(*[np.arange(HEAT_CELLS)] * 2), axis=-1) / HEAT_CELLS


def logits(crop, pixels, height=0.9):
    """(64, 64, L), with a peak at each of the pixels (L, 2)."""
    squares = ((crop.to_picture(CELLS)[:, :, None] - pixels) ** 2).sum(-1)
    return logit(1e-4 + height * np.exp(-squares / (2 * (1.3 * crop.side / HEAT_CELLS) ** 2)))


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


@pytest.mark.parametrize("weak", [False, True])
def test_a_second_scale_is_run_only_where_the_first_is_weak(tmp_path, use_cues, monkeypatch, weak):
    take = synthetic.mannequin_take(tmp_path, frames=2, period=30, masks=False, plates=False)
    body_model, looks = BodyModel(take.body, take.poses[0]), []
    truth = body_model.posed(take.poses[1]).points(body_model.landmarks)
    pictures = {}

    def detect_landmarks(picture, crop, height=0.9):
        """A perfect network, but for its regressed landmarks, which are all 6 pixels off."""
        looks.append(crop)
        pixels = pictures[id(picture)].project(truth)
        heat, mask = logits(crop, pixels, height), np.zeros((256, 256), np.uint8)
        return Detection2D(crop, 1.0, np.add(pixels, (0, 6)), np.ones(33), heat, mask, crop)

    def detect_at(view_image, points):
        pictures[id(view_image.picture)] = view_image.camera
        crop = multi_view.crop_around(view_image.camera.project(points))
        return detect_landmarks(view_image.picture, crop, 0.1 if weak else 0.9)

    monkeypatch.setattr("rigtrace.core.terms.support.detection_scheduler.detect_at", detect_at)
    monkeypatch.setattr(heat_map_term, "detect_landmarks", detect_landmarks)
    use_cues(heat_map_term.HeatMapCue)
    start = {"start": take.poses[0]}
    results = track(job_for(take, [2], start, surface=False, global_search=False, detector=False))
    assert len(looks) == len(take.cameras) * (1 + weak)
    assert joint_errors(take, results).mean() < 0.015
