import numpy as np
import pytest

from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.evidence.network.landmark_network import Detection2D
from rigtrace.core.evidence.people import multi_view
from rigtrace.core.terms import heat_map_term
from support import synthetic
from support.detections import logits
from support.tracking import job_for, joint_errors, track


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

    monkeypatch.setattr("rigtrace.core.tracking.detection_scheduler.detect_at", detect_at)
    monkeypatch.setattr(heat_map_term, "detect_landmarks", detect_landmarks)
    use_cues(heat_map_term.HeatMapCue)
    start = {"start": take.poses[0]}
    results = track(job_for(take, [2], start, surface=False, global_search=False, detector=False))
    assert len(looks) == len(take.cameras) * (1 + weak)
    assert joint_errors(take, results).mean() < 0.015
