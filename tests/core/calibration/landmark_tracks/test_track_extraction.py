from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.calibration.landmark_tracks import person_tracking, track_extraction
from rigtrace.core.calibration.landmark_tracks.track_extraction import extract_tracks, synced_tracks
from rigtrace.core.job.job import View
from support.setting_up import FPS, dance, landmark_track, ring


def test_a_track_with_faint_heat_maps_like_furnitures_is_not_prominent(demo, front, monkeypatch):
    def prominence(detection):
        monkeypatch.setattr(person_tracking, "_detect_new_people", lambda *_: [detection])
        (track,) = extract_tracks(demo.views[0], [1], demo.fps)
        return track.prominence

    faint = replace(front[1], heat_logits=np.minimum(front[1].heat_logits, -1.1))
    assert faint.clarity == pytest.approx(0.25, abs=0.02)
    assert 0 < prominence(faint) < 0.1 * prominence(front[1])


@pytest.fixture
def synced(monkeypatch):
    """The tracks of a video of 3 s, in which someone nearer leaves after the first."""
    actor = landmark_track(ring()[0], dance())
    leaves = replace(
        actor, pixels=5 * actor.pixels, weights=actor.weights * (actor.times < 1)[:, None]
    )
    monkeypatch.setattr(track_extraction, "unsynced", lambda view, fps: view)

    def tracks(offset, frames, moving=False):
        monkeypatch.setattr(
            track_extraction, "video_tracks", lambda view: ([leaves, actor], moving)
        )
        return synced_tracks(View(ring()[0], offset=offset), frames, FPS)

    return actor, tracks


def test_the_syncs_tracks_are_put_on_the_scenes_clock_and_cut_to_the_frames(synced):
    actor, tracks = synced
    (found,) = tracks(1.01, range(10, 41, 2))
    times = np.array([9, 39]) / FPS
    assert found.at(times)[0] == pytest.approx(actor.at(times + 1.01)[0])
    assert found.times[[0, -1]] == pytest.approx(times, abs=1 / FPS)
    assert [track.size > 2 * actor.size for track in tracks(0.9, range(1, 50))] == [False, True]


def test_they_are_not_used_if_they_end_too_soon_or_the_camera_moves(synced):
    _, tracks = synced
    assert tracks(1.0, range(1, 60)) and not tracks(2.0, range(1, 60))
    assert not tracks(1.0, range(1, 60), moving=True)
