from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.job import codec
from rigtrace.core.job.frame_store import FrameStore
from support.made_up import MadeUpTake, waving


@pytest.fixture
def results(body, body_model):
    return MadeUpTake(body_model, waving(body, 3)).inputs()[2]


def test_frames_come_back_with_their_observations_and_without_the_trackers_state(results):
    with FrameStore() as store:
        for frame in (3, 1, 2):
            store.add(replace(results[frame], state={"private": np.ones(3)}))
            assert store[3].frame == 3  # reading does not move where the next is written
        assert (list(store), len(store), 4 in store) == ([3, 1, 2], 3, False)
        for frame, result in results.items():
            assert codec.encode(store[frame]) == codec.encode(result)
        assert list(store[1].actors["figure"].observations.rays) == ["cam01", "cam02"]


def test_a_later_result_replaces_an_earlier_one(results):
    with FrameStore() as store:
        store.add(results[1])
        store.add(replace(results[1], seconds={"again": 1.0}))
        assert (len(store), store[1].seconds) == (1, {"again": 1.0})


def test_no_file_is_left_behind(results, tmp_path, monkeypatch):
    monkeypatch.setenv("RIGTRACE_CACHE", str(tmp_path))
    with FrameStore() as store:
        store.add(results[1])
    assert not list(tmp_path.iterdir())
