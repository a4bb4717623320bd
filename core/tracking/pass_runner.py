"""Tracks a job's frames in passes, and watches the cameras meanwhile."""

from collections.abc import Generator, Iterator, Sequence

from ..body.body_model import BodyModel
from ..calibration.checks.camera_watch import CameraWatch
from ..calibration.checks.footage_diagnosis import checks_cameras, mend_cameras
from ..errors import RigtraceError
from ..evidence.frames.frame_reader import FrameReader
from ..job.frame_store import FrameStore
from ..job.job import Job
from ..job.records import LOST, FrameResult, Notice, Plan, Record
from .checkpoint import restore
from .passes import Schedule, start_frames, with_actor_from
from .recovery import NoActorError
from .tracker import Tracker


class PassRunner:
    """Tracks a `Schedule`'s passes into `tracked`. The generators return False if stopped early."""

    def __init__(self, job: Job, tracked: FrameStore, calibrated: Job) -> None:
        """`calibrated` is the job with its cameras as the scene has them."""
        self._job, self._tracked, self._calibrated = job, tracked, calibrated
        self._watch = CameraWatch(job) if job.checks_cameras else None
        self._may_check = checks_cameras(job)
        self.body_models: list[BodyModel] = []  # from the first pass on
        self.unseen = [actor.name for actor in job.actors]  # absent in every frame so far

    def run(self, done: Sequence[FrameResult]) -> Generator[Record, None, bool]:
        """To resume, `done` holds the results so far, in the order of tracking."""
        return self._resume(done) if done else self._start()

    def _start(self) -> Generator[Record, None, bool]:
        """Start in the first of `start_frames` that shows an actor."""
        errors = []
        for start in start_frames(self._job):
            try:
                return (yield from self._track_all(Schedule(self._job, start)))
            except NoActorError as error:
                errors.append(error)
        later = f" Nobody was found in {len(errors) - 1} later frames either." if errors[1:] else ""
        refusal = RigtraceError(f"{errors[0]}{later}")
        if not self._may_check:
            raise refusal
        return not (yield from mend_cameras(self._calibrated, self._job.frames[0], refusal))

    def _resume(self, done: Sequence[FrameResult]) -> Generator[Record, None, bool]:
        schedule = Schedule.resumed(self._job, done[0])
        for result in done:
            self._add(schedule, result)
        return (yield from self._track_all(schedule))

    def _add(self, schedule: Schedule, result: FrameResult) -> None:
        schedule.add(result)
        self._keep(result)

    def _keep(self, result: FrameResult) -> None:
        self._tracked.add(result)
        self.unseen = [name for name in self.unseen if result.actors[name].absent]

    def _track_all(self, schedule: Schedule) -> Generator[Record, None, bool]:
        while (yield from self._track(schedule)):
            if not schedule.next_pass():
                return not (yield from self._mends_in_the_end())
        return False

    def _plan(self, tracker: Tracker) -> Iterator[Record]:
        self.body_models = [each.body_model for each in tracker.actor_trackers]
        plans = {each.actor.name: each.plan() for each in tracker.actor_trackers}
        yield Plan(tracker.method.name, plans)
        yield from (Notice(note, warning=True) for note in tracker.method.notes)

    def _mends_after(self, result: FrameResult) -> Generator[Record, None, bool]:
        """Whether this result has led to a mend, after which another job must track."""
        if self._watch is None:
            return False
        self._watch.add(result, self.body_models)
        return self._watch.is_alarmed and (yield from self._mend_cameras(result.frame))

    def _mends_in_the_end(self) -> Generator[Record, None, bool]:
        if self._watch and self._watch.suspects_in_the_end():
            if (yield from self._mend_cameras(self._job.frames[0])):
                return True
            yield from self._watch.outline_warnings()
        return False

    def _mend_cameras(self, frame: int) -> Generator[Record, None, bool]:
        """Once in a run, as it looks at the whole take."""
        may_check, self._may_check = self._may_check, False
        return may_check and (yield from mend_cameras(self._calibrated, frame))

    def _track(self, schedule: Schedule) -> Generator[Record, None, bool]:
        """What remains of the current pass."""
        current, frames = schedule.current, tuple(schedule.remaining)
        restored = (schedule.recent[-1].frame,) if frames and schedule.recent else ()
        with FrameReader(self._job.views, (*restored, *frames)) as reader:
            job = current.job(self._job, self._tracked)
            tracker = Tracker(job, current, self._tracked, self.body_models)
            if not self.body_models:
                yield from self._plan(tracker)
            if restored:
                recent = list(schedule.recent)
                tracker.previous_crops = restore(recent, tracker.actor_trackers, reader)
            for notices, result in tracker.track_all(frames, reader):
                if not schedule.accepts(result):
                    break
                if current.actor is not None:
                    result = with_actor_from(self._tracked[result.frame], result, current.actor)
                result = schedule.stamped(result)
                yield from notices
                yield result
                self._add(schedule, result)
                if current.actor is None and (yield from self._mends_after(result)):
                    return False
                if job.settings.stop_when_lost and current.actor is None:
                    for name, actor in result.actors.items():
                        if actor.doubt.max() >= LOST and name not in self.unseen:
                            text = f"Stopped at frame {result.frame}: a limb of {name} is lost."
                            yield Notice(text, warning=True)
                            return False
        return True
