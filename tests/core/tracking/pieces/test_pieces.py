"""A long take in pieces. Here a piece is 12 frames."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice

import numpy as np
import psutil
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.job.job import Execution, Hold, Smoothing
from rigtrace.core.job.journal import JournalReader
from rigtrace.core.job.records import FrameResult
from rigtrace.core.tracking.pieces import splitting
from rigtrace.core.trajectory import whole_take
from rigtrace.core.worker import process_pool
from rigtrace.core.worker.process_pool import ProcessPool
from rigtrace.core.worker.task_table import run
from support import synthetic
from support.cluster import PATIENCE, two_workers, wait_for
from support.tracking import assert_same, job_for, joint_errors, track

FRAMES = range(1, 37)
SHORT = splitting.SplitOptions(length=12, overlap=3)


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    return synthetic.mannequin_take(tmp_path_factory.mktemp("long"), len(FRAMES))


@pytest.fixture
def job(take, monkeypatch):
    monkeypatch.setattr(splitting, "OPTIONS", SHORT)
    return job_for(take, smoothing=Smoothing())


@pytest.fixture
def expected(job, _made=[]):  # noqa: B006
    """Tracked one piece at a time."""
    _made[:] = _made or track(replace(job, execution=Execution(1)))
    return _made


def finals(results):
    return [each for each in results if each.final]


def test_the_pieces_overlap_and_the_first_holds_every_start(job):
    def cuts(job):
        return [(p.job.frames[0], p.seam, p.job.frames[-1]) for p in splitting.split(job)]

    assert cuts(job) == [(1, None, 14), (12, 14, 25), (23, 25, 36)]
    late = replace(job, actors=(replace(job.actors[0], start_frame=20),))
    assert cuts(late) == [(1, None, 25), (23, 25, 36)]


def test_a_take_whose_actors_cannot_be_found_afresh_is_one_piece(job):
    (actor,) = job.actors
    held = replace(actor, holds={2: Hold(np.ones(len(actor.body.skeleton), bool), actor.start)})
    blind = replace(job.settings, detector=False)
    for each in (replace(job, actors=(held,)), replace(job, settings=blind)):
        assert len(splitting.split(each)) == 1


@pytest.mark.slow
def test_there_is_no_seam_and_the_processes_change_nothing(take, job, expected, tmp_path):
    assert [each.frame for each in expected] == [*FRAMES, *FRAMES]
    found = np.array([take.body.skeleton.joints(r.actors["figure"].pose) for r in finals(expected)])
    errors = found - [take.joints(frame) for frame in FRAMES]
    assert joint_errors(take, finals(expected)).mean() < 0.008
    assert np.linalg.norm(np.diff(errors, axis=0), axis=2).max() < 0.015
    assert_same(track(replace(job, execution=Execution(3, folder=tmp_path))), expected)
    assert sorted(each.stem for each in tmp_path.glob("*/*.journal")) == ["0", "1", "2"]


@pytest.mark.slow
def test_a_piece_that_disagrees_at_its_seam_is_tracked_on_from_the_one_before(
    take, job, tmp_path, monkeypatch
):
    monkeypatch.setattr(splitting, "OPTIONS", replace(SHORT, max_gap=0))
    results = track(replace(job, execution=Execution(2, folder=tmp_path)))
    assert len(list(tmp_path.glob("*/*-continued.journal"))) == 2
    monkeypatch.setattr(splitting, "OPTIONS", replace(SHORT, length=1000))
    assert_same(results, track(job))


@pytest.mark.slow
def test_an_interrupted_run_leaves_no_process_and_resumes_exactly(job, expected, tmp_path):
    job, before = replace(job, execution=Execution(2, folder=tmp_path)), psutil.Process().children()
    records = run(job)
    done = list(islice((each for each in records if isinstance(each, FrameResult)), 17))
    records.close()
    assert set(psutil.Process().children()) <= set(before)
    assert_same(done + track(job, done), expected)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_result(job, expected, tmp_path):
    def busy_workers():
        journals = map(JournalReader, tmp_path.glob("*/*.journal"))
        has_frames = any(isinstance(each, FrameResult) for reader in journals for each in reader)
        return [each for each in workers if has_frames and psutil.Process(each.pid).children()]

    with two_workers(tmp_path) as (address, workers), ThreadPoolExecutor() as thread:
        execution = Execution(scheduler=address, folder=tmp_path)
        results = thread.submit(track, replace(job, execution=execution))
        wait_for(busy_workers)[0].kill()
        assert_same(results.result(PATIENCE), expected)


def test_a_wrong_address_is_named(job, tmp_path):
    with pytest.raises(RigtraceError, match="nonsense://here: no Dask scheduler"):
        track(replace(job, execution=Execution(scheduler="nonsense://here", folder=tmp_path)))


@pytest.mark.slow
def test_the_progress_counts_every_piece(job, tmp_path):
    pieces = splitting.split(job)
    with ProcessPool(replace(job, execution=Execution(1)), tmp_path) as pool:
        for name, piece in zip("abc", pieces, strict=True):
            pool.add(name, piece.job)
        fractions = [pool.progress()]
        for name in "bc":
            list(pool.records(name))
            fractions.append(pool.progress())
    assert fractions[0] == 0 and 2 / 3 <= fractions[1] < fractions[2] == 1


def test_a_piece_that_crashes_says_why(job, tmp_path, monkeypatch):
    crash = [sys.executable, "-c", "raise SystemExit('No room for the stack.')"]
    monkeypatch.setattr(process_pool, "command", lambda: crash)
    with pytest.raises(RigtraceError, match=r"unexpectedly \(No room for the stack\)"):
        track(replace(job, execution=Execution(folder=tmp_path)))


def test_pieces_that_were_tracked_with_other_masks_are_stopped_and_not_resumed(take_copy, tmp_path):
    job = job_for(take_copy)
    ProcessPool(job, tmp_path).add("a", job)
    (old,) = tmp_path.glob("pieces-*/a.job")
    os.utime(next(take_copy.folder.glob("masks/*/0002.png")), (1, 1))
    ProcessPool(job, tmp_path).add("a", job)
    (new,) = tmp_path.glob("pieces-*/a.job")
    assert new.parent != old.parent


@pytest.mark.slow
def test_segments_leave_no_seam_in_the_surface_and_helpers_change_nothing(job, monkeypatch):
    monkeypatch.setattr(splitting, "OPTIONS", replace(SHORT, length=1000))
    monkeypatch.setattr(process_pool, "_HELPER_FRAMES", 10)
    whole = finals(track(replace(job, execution=Execution(1))))
    monkeypatch.setattr(whole_take, "_OPTIONS", replace(whole_take._OPTIONS, window=30, margin=6))
    alone, helped = (finals(track(replace(job, execution=Execution(n)))) for n in (1, 2))
    assert_same(helped, alone)
    one, two = (np.array([r.actors["figure"].offsets for r in each]) for each in (whole, alone))
    assert not np.array_equal(one, two)
    steps = [np.linalg.norm(np.diff(each, axis=0), axis=2).mean(1) for each in (one, two)]
    assert (steps[1] < 1.15 * steps[0]).all()
