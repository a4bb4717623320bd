import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.job.job import Hold, Pin, Settings
from rigtrace.core.job.journal import JournalReader, JournalWriter, fingerprint, read_job, write_job
from rigtrace.core.job.records import ActorPlan, Finished, FittedBody, Notice, Plan
from support.records import assert_same, frame_result, small_job

RECORDS = [Notice("été"), frame_result(1, bones=1), Notice("b", warning=True), Finished("why")]


def written(path, records=RECORDS):
    """The file's size after each record."""
    with JournalWriter(path, "stamp") as journal:
        return [journal.append(record) or path.stat().st_size for record in records]


def test_a_job_comes_back_as_it_was(tmp_path):
    job = small_job()
    actor = job.actors[0]
    holds = {3: Hold(np.ones(20, bool), actor.start)}
    job = replace(
        job,
        actors=(replace(actor, holds=holds, pins=(Pin(2, 1, "cam01", (1.5, 2.0)),)),),
        views=(replace(job.views[0], video=Path("a b/é.mp4")),),
    )
    write_job(tmp_path / "job", job)
    assert_same(read_job(tmp_path / "job"), job)
    assert fingerprint(read_job(tmp_path / "job")) == fingerprint(job)
    assert [path.name for path in tmp_path.iterdir()] == ["job"]


def test_every_kind_of_record_comes_back(tmp_path):
    actor = small_job().actors[0]
    plan = ActorPlan(np.ones(2, bool), np.zeros(2, bool), np.eye(3, dtype=np.int32), np.eye(3))
    state = {"empty": np.zeros((0, 2), np.float32), "turned": np.arange(6).reshape(2, 3).T}
    records = [
        Plan("studio", {"a": plan}),
        replace(frame_result(2, fit_mm=float("nan")), state=state | {"one": np.array(2.5)}),
        FittedBody(actor.body, actor.start, {"age": 0.5}),
        *RECORDS,
    ]
    written(tmp_path / "journal", records)
    found = JournalReader(tmp_path / "journal").poll()
    assert_same(found, records)
    flags = found[1].state["turned"].flags
    assert flags.writeable and flags.aligned and flags.c_contiguous


def test_the_fingerprint_follows_the_job_and_its_footage(tmp_path):
    job, video = small_job(), tmp_path / "a.mp4"
    video.write_bytes(b"first")
    filmed = replace(job, views=(replace(job.views[0], video=video),))
    jobs = [job, filmed, small_job(range(2, 13)), small_job(settings=Settings(seed=1))]
    stamps = [fingerprint(each) for each in jobs]
    video.write_bytes(b"another")
    assert len({*stamps, fingerprint(filmed)}) == 5
    assert fingerprint(small_job()) == stamps[0]


def test_a_cut_at_any_byte_keeps_the_whole_records_and_can_be_resumed(tmp_path):
    path = tmp_path / "journal"
    ends, data = written(path), path.read_bytes()
    for size in range(len(data) + 1):
        path.write_bytes(data[:size])
        whole = RECORDS[: sum(end <= size for end in ends)]
        assert_same(JournalReader(path).poll(), whole)
        with JournalWriter(path, "stamp", resume=True) as journal:
            journal.append(Notice("on"))
        assert_same(JournalReader(path).poll(), [*whole[:3], Notice("on")])


def test_a_changed_byte_or_a_tail_of_zeros_ends_the_journal(tmp_path):
    path = tmp_path / "journal"
    ends, data = written(path), path.read_bytes()
    for at in range(ends[0], ends[1]):
        path.write_bytes(data[:at] + bytes([data[at] ^ 0x80]) + data[at + 1 :])
        assert JournalReader(path).poll() == RECORDS[:1]
    path.write_bytes(data[: ends[0]] + bytes(500))
    assert JournalReader(path).poll() == RECORDS[:1]


def test_a_reader_follows_a_journal_that_grows_byte_by_byte(tmp_path):
    written(tmp_path / "whole")
    reader = JournalReader(tmp_path / "growing")
    found = reader.poll()
    with reader.path.open("wb", buffering=0) as file:
        for byte in (tmp_path / "whole").read_bytes():
            file.write(bytes([byte]))
            found += reader.poll()
    assert_same(found, RECORDS)


def test_polling_with_a_limit_loses_nothing(tmp_path):
    written(tmp_path / "journal")
    reader = JournalReader(tmp_path / "journal")
    assert_same([reader.poll(3), reader.poll(3), reader.poll()], [RECORDS[:3], RECORDS[3:], []])


def test_iterating_holds_one_record_at_a_time(tmp_path):
    records = (frame_result(frame, offsets=np.zeros((4000, 3))) for frame in range(100))
    size = written(tmp_path / "journal", records)[-1]
    tracemalloc.start()
    count = sum(1 for _ in JournalReader(tmp_path / "journal"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 100
    assert peak < size / 5


def test_other_files_and_newer_versions_are_refused(tmp_path):
    path = tmp_path / "journal"
    written(path)
    with pytest.raises(RigtraceError, match="not a rigtrace job"):
        read_job(path)
    data = path.read_bytes()
    path.write_bytes(data[:16] + b"\x63" + data[17:])
    with pytest.raises(RigtraceError, match="newer Rigtrace"):
        JournalReader(path).poll()
    path.write_text("my notes")
    with pytest.raises(RigtraceError, match="not a rigtrace journal"):
        JournalWriter(path, resume=True)
    assert path.read_text() == "my notes"


def test_a_job_file_cut_short_is_refused(tmp_path):
    path = tmp_path / "job"
    write_job(path, small_job())
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(RigtraceError, match="cut short"):
        read_job(path)
