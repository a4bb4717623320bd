"""A second run of a job on the same footage."""

import os
from dataclasses import replace
from itertools import islice

import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.evidence.frames import footage_cache
from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.job.job import Smoothing
from rigtrace.core.job.records import FrameResult, Notice, Progress
from rigtrace.core.tracking.record_cache import RecordCache
from rigtrace.core.worker.task_table import run
from support.tracking import assert_same, job_for, track

RECORDS = [Notice("a" * 1000), Notice("b")]


@pytest.fixture
def job(take_copy, tmp_path, monkeypatch):
    monkeypatch.setenv("RIGTRACE_CACHE_MB", "50")
    entry_path = footage_cache.entry_path
    monkeypatch.setattr(
        footage_cache, "entry_path", lambda *key: tmp_path / "cache" / entry_path(*key).name
    )
    return job_for(take_copy, range(1, 9), smoothing=Smoothing())


def keep(job):
    return list(RecordCache(job).keeping(each for each in (Progress("x", 0), *RECORDS)))


def found(job):
    return list(RecordCache(job).find() or ())


@pytest.mark.slow
def test_a_second_run_reads_no_footage_and_gives_the_same_with_any_smoothing(job, monkeypatch):
    stronger = replace(job, settings=replace(job.settings, smoothing=Smoothing(3.0), hands="off"))
    first = track(job)
    with monkeypatch.context() as patch:
        patch.setattr(Footage, "picture", lambda *_: pytest.fail("the footage was read"))
        assert_same(track(job), first)
        reused = track(stronger)
        records = (each for each in run(job) if isinstance(each, FrameResult))
        done = list(islice(records, 3))
    assert_same(done + track(job, done), first)
    monkeypatch.setenv("RIGTRACE_CACHE_MB", "0")
    assert_same(reused, track(stronger))


@pytest.mark.parametrize("changed", ["videos/*", "masks/*/0003.png", "backgrounds/*"])
def test_a_changed_file_is_noticed(job, take_copy, changed):
    assert keep(job)[1:] == found(job) == RECORDS
    os.utime(next(take_copy.folder.glob(changed)), (1, 1))
    assert not found(job)


def test_another_job_is_not_mistaken_for_it(job, tmp_path):
    keep(job)
    settings = replace(job.settings, seed=1)
    for change in ({"settings": settings}, {"frames": (*job.frames, 9)}, {"checks_cameras": True}):
        assert not found(replace(job, **change))
    keep(labelling := replace(job, labels=tmp_path))
    assert not found(labelling)


@pytest.mark.parametrize("place", [0, 30, 500, -1])
def test_a_damaged_entry_is_never_used_in_part(job, tmp_path, place):
    keep(job)
    (entry,) = (tmp_path / "cache").iterdir()
    data = bytearray(entry.read_bytes())
    data[place] ^= 255
    entry.write_bytes(data)
    assert found(job) == (RECORDS if place == 30 else [])  # that byte of the header is unused


def test_a_run_that_stops_or_does_not_fit_leaves_nothing(job, tmp_path, monkeypatch):
    records = RecordCache(job).keeping(each for each in RECORDS)
    next(records)
    records.close()
    monkeypatch.setattr(footage_cache, "max_bytes", lambda: 500)
    assert keep(job)[1:] == RECORDS
    assert not list((tmp_path / "cache").iterdir())


def test_a_size_that_is_no_number_is_named(job, monkeypatch):
    monkeypatch.setenv("RIGTRACE_CACHE_MB", "2 GB")
    with pytest.raises(RigtraceError, match=r"RIGTRACE_CACHE_MB .* not '2 GB'"):
        RecordCache(job)
