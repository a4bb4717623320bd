"""The benchmark's own arithmetic; the benchmark itself is no test."""

import sys

import numpy as np
import pytest

from rigtrace.benchmarks.changes import copy_take, every_nth_frame
from rigtrace.benchmarks.measure import Failed, measure
from rigtrace.benchmarks.run import show
from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.formats.take import read_take


def test_a_thinned_copy_keeps_footage_and_truth_paired(take_copy, tmp_path):
    (take_copy.folder / "truth").mkdir()
    truth = {"fps": 30, "A/joints": np.arange(1, 13), "A/vertices": np.arange(12)}
    np.savez(take_copy.folder / "truth/truth.npz", **truth)
    copy = copy_take(take_copy.folder, tmp_path / "copy")
    every_nth_frame(3)(copy)
    whole, thin = read_take(take_copy.folder), read_take(copy.take)
    assert (thin.frame_count, thin.fps, (copy.take / "truth").exists()) == (4, 10, False)
    with np.load(copy.reference / "truth/truth.npz") as truth:
        assert (truth["A/joints"].tolist(), len(truth["A/vertices"])) == ([1, 4, 7, 10], 12)
    with Footage(whole.views[1]) as before, Footage(thin.views[1]) as after:
        assert np.array_equal(after.picture(3), before.picture(7))
        assert np.array_equal(after.mask(3), before.mask(7))


def test_a_failed_command_gives_no_figure(tmp_path):
    with pytest.raises(Failed, match="why"):
        measure([sys.executable, "-c", "raise SystemExit('why')"], tmp_path / "log")


def test_a_figure_over_its_target_or_not_a_number_is_a_miss():
    assert show({"a": 1, "b": 3, "c": np.nan}, {"a": 1, "b": 2, "c": 2}) == ["b", "c"]
