from dataclasses import replace

import pytest

from rigtrace.addon.runs.record_buffer import RecordBuffer
from rigtrace.core.job.job import Job, Settings, Smoothing
from rigtrace.core.job.records import Finished, FrameResult, Progress

TRACKED = [FrameResult(frame, {}, {}) for frame in range(40)]
FINAL = [replace(each, final=True) for each in TRACKED]


def batches(settings, records):
    buffer = RecordBuffer(Job((), (), tuple(range(40)), 30, settings))
    return [batch for record in records if (batch := buffer.due([record, Progress("x", 0)]))]


def test_only_final_frames_are_written_in_bulk():
    found = batches(Settings(smoothing=Smoothing()), [*TRACKED, *FINAL, Finished()])
    assert found == [FINAL[:32], [*FINAL[32:], Finished()]]


@pytest.mark.parametrize(
    "settings", [Settings(), Settings(smoothing=Smoothing(), stop_when_lost=True)]
)
def test_tracked_frames_are_written_if_no_final_ones_may_come(settings):
    assert batches(settings, [*TRACKED, Finished()]) == [TRACKED[:32], [*TRACKED[32:], Finished()]]
