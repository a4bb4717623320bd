"""The tasks that a worker can run. Each task's module is imported only when it is run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module

from ..job.job import Job
from ..job.records import FrameResult, Record


@dataclass(frozen=True)
class Task:
    """The function that implements a value of `Job.task`."""

    module: str  # in `core`
    function: str  # takes the job and yields its records
    resumes: bool = False  # the function also takes the frames that are finished
    cached: bool = False  # its records are kept, for when the same job comes again


TASKS = {
    "track": Task("worker.track_task", "track", resumes=True),
    "track_piece": Task("tracking.loop", "track_piece", resumes=True),
    "fit_bodies": Task("tracking.body_fitting.body_fit", "fit_bodies", cached=True),
    "polish": Task("postprocess.motion_smoothing", "polish"),
    "solve_nearby": Task("tracking.finishing.local_solve", "solve_nearby"),
    "swap_sides": Task("tracking.finishing.swaps", "swap_sides"),
    "swap_actors": Task("tracking.finishing.swaps", "swap_actors"),
    "bake_texture": Task("texturing.bake", "bake_texture"),
    "sync": Task("calibration.sync.find_sync", "find_sync", cached=True),
    "calibrate": Task("calibration.estimation.actor_calibration", "calibrate", cached=True),
    "calibrate_board": Task("calibration.estimation.board_calibration", "calibrate_from_board"),
    "ground": Task("calibration.estimation.ground", "find_ground"),
    "check": Task("calibration.checks.check_cameras", "check"),
    "refine_cameras": Task("calibration.estimation.camera_refinement", "refine_cameras"),
}


def run(job: Job, done: Sequence[FrameResult] = ()) -> Iterator[Record]:
    """The job's records. To resume, `done` holds the frames that were finished, in order."""
    import cv2

    from ..tracking.record_cache import RecordCache

    cv2.setNumThreads(1)  # the views are processed in parallel instead
    task = TASKS[job.task]
    function = getattr(import_module(f"..{task.module}", __package__), task.function)
    records = function(job, done) if task.resumes else function(job)
    if task.cached:
        cache = RecordCache(job)
        records = cache.find() or cache.keeping(records)
    yield from records
