import os
from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.evidence.frames import footage_cache
from rigtrace.core.job.job import View
from support import synthetic


@pytest.fixture
def view(tmp_path, monkeypatch):
    monkeypatch.setenv("RIGTRACE_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("RIGTRACE_CACHE_MB")
    (tmp_path / "a.mp4").write_bytes(b"one")
    return View(synthetic.camera_ring(1)[0], tmp_path / "a.mp4")


def is_measured(view, question=1):
    calls = []

    def measure():
        calls.append(1)
        return {"values": np.arange(1000.0)}

    assert footage_cache.cached(view, question, measure)["values"][7] == 7
    return bool(calls)


def test_a_video_is_measured_once_until_something_changes(view, tmp_path):
    assert is_measured(view) and not is_measured(view)
    for change in ({"offset": 0.1}, {"mirrored": True}, {"capture_fps": 240}, {"masks": tmp_path}):
        assert is_measured(replace(view, **change))
    assert is_measured(view, 2)
    view.video.write_bytes(b"two")
    os.utime(view.video, (1, 1))
    assert is_measured(view)


def test_an_upgraded_library_makes_the_entries_stale(view, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(footage_cache, "_LIBRARIES", ("a_decoder", "one_not_installed"))
    monkeypatch.setattr(footage_cache, "code_version", footage_cache.code_version.__wrapped__)
    for version in ("1.9", "1.10"):
        (tmp_path / "a_decoder.py").write_text(f"__version__ = '{version}'")
        assert is_measured(view) and not is_measured(view)


@pytest.mark.parametrize("kept", [0, 10, 5000])
def test_a_damaged_entry_is_measured_again(view, tmp_path, kept):
    is_measured(view)
    (entry,) = (tmp_path / "cache" / "footage").iterdir()
    entry.write_bytes(entry.read_bytes()[:kept])
    assert is_measured(view) and not is_measured(view)


def test_the_entry_that_was_used_longest_ago_goes_first(view, tmp_path, monkeypatch):
    monkeypatch.setattr(footage_cache, "max_bytes", lambda: 20_000)  # room for two
    for question in (1, 2):
        is_measured(view, question)
    for entry in (tmp_path / "cache" / "footage").iterdir():
        os.utime(entry, (1, 1))
    assert [is_measured(view, each) for each in (1, 3, 1, 2)] == [False, True, False, True]


def test_what_a_killed_run_left_displaces_nothing_and_goes_later(view, tmp_path, monkeypatch):
    monkeypatch.setattr(footage_cache, "max_bytes", lambda: 20_000)
    is_measured(view)
    (left := tmp_path / "cache" / "footage" / "a.1.part").write_bytes(bytes(19_000))
    assert is_measured(view, 2) and not is_measured(view) and left.exists()
    os.utime(left, (1, 1))
    assert not is_measured(view) and not left.exists()
