"""The one loop, from a job to its records."""

from collections.abc import Iterator, Sequence

import cv2

from .. import kernels
from ..evidence.reader import Reader
from ..formats.job import Job
from ..formats.records import LOST, FrameResult, Notice, Plan, Record
from .cameras.camera_paths import with_camera_paths
from .cameras.realignment import realigned
from .checkpoint import restore
from .curves.polishing import polish, polish_tracked
from .tracker import Tracker
from .worker import poses_only

_COMPILED_TASKS = ("track", "fit_bodies", "refine_cameras")


def run(job: Job, done: Sequence[FrameResult] = ()) -> Iterator[Record]:
    """The job's records. To resume, `done` holds the last frames that were finished, in order;
    a job that ends with smoothing needs the poses of all of them."""
    cv2.setNumThreads(1)  # the views are worked on side by side instead
    if job.task in _COMPILED_TASKS and not kernels.is_compiled():
        yield Notice("Compiling the solvers for this computer. This happens once, within a minute.")
    if job.task not in ("track", "fit_bodies"):
        yield from _other_task(job)
        return
    if job.task == "fit_bodies":
        from .finding.body_fit import fit_bodies

        yield from fit_bodies(job)
        return
    if job.turned is None:
        job, records = with_camera_paths(job)
        yield from records
    job, records = realigned(job)
    yield from records
    remaining = job.frames[job.frames.index(done[-1].frame) + 1 :] if done else job.frames
    kept = [poses_only(result) for result in done]
    with Reader(job.views, remaining) as reader:
        tracker = Tracker(job)
        yield Plan(
            tracker.method.name, {each.actor.name: each.plan() for each in tracker.performers}
        )
        yield from (Notice(note, warning=True) for note in tracker.method.notes)
        if done:
            tracker.before = restore(done, tracker.performers, reader)
        for notices, result in tracker.track_all(remaining, reader):
            yield from notices
            yield result
            if job.settings.smoothing:
                kept.append(poses_only(result))
            lost = [name for name, actor in result.actors.items() if actor.doubt.max() >= LOST]
            if job.settings.stop_when_lost and lost:
                text = f"Stopped at frame {result.frame}: a limb of {lost[0]} is lost."
                yield Notice(text, warning=True)
                return
    if job.settings.smoothing:
        yield from polish_tracked(job, [each.figure for each in tracker.performers], kept)


def _other_task(job: Job) -> Iterator[Record]:
    if job.task == "polish":
        return polish(job)
    from ..setup.tasks import TASKS

    return TASKS[job.task](job)
