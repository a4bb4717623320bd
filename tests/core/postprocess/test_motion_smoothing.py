from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.geometry import rotations
from rigtrace.core.job.job import Actor, Hold, Job, Motion, Settings, Smoothing
from rigtrace.core.job.journal import JournalReader, JournalWriter, write_job
from rigtrace.core.job.records import FrameResult
from rigtrace.core.postprocess import foot_contacts
from rigtrace.core.worker import job_runner
from rigtrace.core.worker.task_table import run
from support import synthetic
from support.records import assert_same
from support.tracking import bone, job_for

BODY = synthetic.mannequin(around=6)
TRUE = synthetic.motion(BODY, 60, 60)
ARM = bone(BODY, "LeftArm")


def shaken(poses, body=BODY, radians=0.004):
    random, solved = np.random.default_rng(0), BodyModel(body, poses[0]).articulation
    return [solved.advance(pose, random.normal(0, radians, len(solved))) for pose in poses]


def turned(pose, radians):
    turns = pose.rotations.copy()
    turns[ARM] = rotations.multiply(turns[ARM], rotations.from_vector(np.array([radians, 0, 0])))
    return replace(pose, rotations=turns)


def polish(poses, body=BODY, holds=None, doubt=0.0, frames=None, **smoothing):
    frames = np.array(frames or range(len(poses)))
    channels = map(np.array, zip(*((p.rotations, p.translations, p.scales) for p in poses)))
    motion = Motion("a", frames, *channels, np.zeros((len(poses), len(body.skeleton))) + doubt)
    actor = Actor("a", body, poses[0], holds=holds or {}, motion=motion)
    settings = Settings(smoothing=Smoothing(**smoothing))
    (done,) = [
        record
        for record in run(Job((), (actor,), tuple(frames), 40.0, settings, "polish"))
        if isinstance(record, Motion)
    ]
    return [done.pose(row) for row in range(len(poses))]


def joints(poses):
    return np.array([BODY.skeleton.joints(pose) for pose in poses])


def off(poses, order=0, true=TRUE):
    return np.linalg.norm(np.diff(joints(poses) - joints(true), order, axis=0), axis=-1)


def test_jitter_goes_and_the_joints_come_closer_to_the_truth():
    noisy = shaken(TRUE)
    clean = polish(noisy)
    assert off(clean, 2).mean() < 0.2 * off(noisy, 2).mean()
    assert off(clean).mean() < 0.7 * off(noisy).mean()


@pytest.mark.slow
def test_doubtful_frames_count_for_less():
    noisy, doubt = shaken(TRUE), np.zeros((60, 1))
    for frame, radians in zip(range(28, 33), (0.02, 0.04, 0.05, 0.04, 0.02)):
        noisy[frame], doubt[frame] = turned(noisy[frame], radians), 2
    assert off(polish(noisy, doubt=doubt))[30].max() < 0.6 * off(polish(noisy))[30].max()


@pytest.mark.slow
@pytest.mark.parametrize("frame", [0, 30, 59])
@pytest.mark.parametrize("tracked_on", [False, True])
def test_a_correction_is_kept_exactly_and_does_not_pop(frame, tracked_on):
    noisy, held = shaken(TRUE), BODY.skeleton.ancestry[:, ARM]
    for each in range(frame, 60 if tracked_on else frame + 1):
        noisy[each] = turned(noisy[each], 0.6)
    clean = polish(noisy, holds={frame: Hold(held, noisy[frame])})
    assert np.array_equal(clean[frame].rotations[held], noisy[frame].rotations[held])
    assert np.array_equal(clean[frame].translations[held], noisy[frame].translations[held])
    assert off(clean, 2).max() < 0.1 * off(noisy)[frame].max()
    assert frame == 0 or off(clean)[: frame - 15].max() < 0.015


@pytest.mark.slow
def test_limits_locks_and_untracked_channels_are_respected():
    limits, locked = BODY.skeleton.limits.copy(), BODY.skeleton.locked.copy()
    head = bone(BODY, "Head")
    limits[ARM, 0], locked[head] = (-0.1, 0.1), True
    body = replace(BODY, skeleton=replace(BODY.skeleton, limits=limits, locked=locked))
    swings = np.clip(0.5 * np.sin(np.arange(60) / 4), -0.1, 0.1)
    clean = polish(shaken([turned(Pose.rest(len(limits)), x) for x in swings], body), body)
    assert max(abs(rotations.to_swing_twist(p.rotations[ARM])[0]) for p in clean) < 0.1 + 1e-9
    assert all(p.rotations[head, 0] == 1 and not p.translations[1:].any() for p in clean)


@pytest.mark.slow
@pytest.mark.parametrize("human", [True, False])
def test_standing_feet_are_held(human, monkeypatch):
    if not human:
        monkeypatch.setattr("rigtrace.core.body.humanoid.recognise", lambda _: None)
    noisy, feet = shaken([TRUE[5]] * 60), [bone(BODY, "LeftFoot"), bone(BODY, "RightFoot")]
    found = foot_contacts.feet(BodyModel(BODY, TRUE[5]))
    assert found[feet].all() and not found[[0, ARM]].any()
    held, free = (joints(polish(noisy, hold_feet=on))[:, feet] for on in (True, False))
    assert np.ptp(held, axis=0).max() < 0.001 < 0.003 < np.ptp(free, axis=0).max()


@pytest.mark.parametrize("count", [1, 2, 3, 5, 7])
def test_short_stretches_do_not_reach_across_a_gap(count):
    poses = [TRUE[0]] * count + [TRUE[20]] * count
    holds = {0: Hold(BODY.skeleton.ancestry[:, ARM], TRUE[0])}
    frames = [*range(count), *range(50, 50 + count)]
    assert off(polish(poses, holds=holds, frames=frames), true=poses).max() < 1e-3


@pytest.mark.slow
def test_a_resumed_run_ends_with_the_same_motion(synthetic_take, tmp_path):
    job_path, journal = tmp_path / "a.job", tmp_path / "a.journal"
    write_job(job_path, job_for(synthetic_take, smoothing=Smoothing()))

    def work(resume):
        job_runner.order(job_path, journal, resume)
        assert job_runner.work(job_path, journal) == 0
        return list(JournalReader(journal))

    whole = work(False)
    stamp = JournalReader(journal).fingerprint()
    ends = [at + 1 for at, record in enumerate(whole) if isinstance(record, FrameResult)]
    assert whole[-2].frames.tolist() == list(range(1, 13))
    for end in (ends[9], ends[-1]):
        with JournalWriter(journal, stamp) as cut:
            for record in whole[:end]:
                cut.append(record)
        assert_same(work(True)[-2], whole[-2])
