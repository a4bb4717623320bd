"""The tracking task: runs any method over a job's frames, and yields its records."""

from collections.abc import Iterator, Sequence

from ..calibration.checks.rotation_correction import with_corrected_rotations
from ..calibration.moving.camera_paths import with_camera_paths
from ..evidence.frames.frame_reader import FrameReader
from ..job.job import Job
from ..job.records import LOST, FrameResult, Notice, Plan, Record, poses_only
from ..postprocess.motion_smoothing import smooth_tracked
from .checkpoint import restore
from .tracker import Tracker


def track(job: Job, done: Sequence[FrameResult] = ()) -> Iterator[Record]:
    """Estimate the camera motion, track each frame, then smooth if the job asks for it.

    To resume, `done` holds the last frames that were finished, in order; a job that ends with
    smoothing needs the poses of all of them.
    """
    if job.turned is None:
        job, records = with_camera_paths(job)
        yield from records
    job, records = with_corrected_rotations(job)
    yield from records
    remaining = job.frames[job.frames.index(done[-1].frame) + 1 :] if done else job.frames
    tracked = [poses_only(result) for result in done]
    with FrameReader(job.views, remaining) as reader:
        tracker = Tracker(job)
        yield Plan(
            tracker.method.name, {each.actor.name: each.plan() for each in tracker.actor_trackers}
        )
        yield from (Notice(note, warning=True) for note in tracker.method.notes)
        if done:
            tracker.previous_crops = restore(done, tracker.actor_trackers, reader)
        for notices, result in tracker.track_all(remaining, reader):
            yield from notices
            yield result
            if job.settings.smoothing:
                tracked.append(poses_only(result))
            lost = [name for name, actor in result.actors.items() if actor.doubt.max() >= LOST]
            if job.settings.stop_when_lost and lost:
                text = f"Stopped at frame {result.frame}: a limb of {lost[0]} is lost."
                yield Notice(text, warning=True)
                return
    if job.settings.smoothing:
        yield from smooth_tracked(
            job, [each.body_model for each in tracker.actor_trackers], tracked
        )
