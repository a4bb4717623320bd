"""Runs the diagnosis on a job's footage: for `check`, and when tracking suspects a camera."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack
from functools import cache

from ...errors import RigtraceError
from ...evidence.frames.footage import Footage
from ...evidence.people.association import evenly_spaced_frames, find_actors
from ...evidence.people.person import Person
from ...formats.media import view_timeline
from ...job.job import Job, View
from ...job.records import CheckedCameras, Finding, Notice, Progress, Record
from ...thread_pool import parallel_map
from ..landmark_tracks.landmark_track import LandmarkTrack
from ..landmark_tracks.track_extraction import extract_tracks, sample_frames
from .agreement import ViewTracks
from .diagnosis import Diagnosis, diagnose
from .rotation_check import rotation_findings
from .rough_calibration import fit_to_people

_SAMPLES, _MAX_SAMPLES = 100, 900  # frames of each view; see `sample_frames`
_MIN_SECONDS = 4.0  # of footage that are looked at, however few frames are tracked
_SEARCHED_FRAMES = 6  # in which people are looked for in all views together
_MIN_CONFIRMED = 0.5  # of those frames, in which a view must show one of them


def frames_to_check(job: Job, frame: int) -> range:
    """The job's frames, thinned; of a long job, those round this one.

    A job that reaches the end of one video goes on to the end of all, as one may be slow motion.
    """
    ends = [view_timeline(v).frame_count(v.fps, v.offset) for v in job.views if v.video] or [1]
    least = round(_MIN_SECONDS * job.fps)
    last = max(*job.frames, min(job.frames) + least)
    first = max(min(*job.frames, min(last, max(ends)) - least), 1)
    stride = sample_frames(first, max(min(last, *ends), first), job.fps, _SAMPLES, 1).step
    frames = range(first, max(last if last < min(ends) else max(ends), first) + 1, stride)
    start = min(
        (frame - frames.start) // frames.step - _MAX_SAMPLES // 2, len(frames) - _MAX_SAMPLES
    )
    return frames[max(start, 0) :][:_MAX_SAMPLES]


def people_in_views(
    views: Sequence[View], frames: range, fps: float
) -> dict[View, list[LandmarkTrack]]:
    return dict(zip(views, parallel_map(lambda view: extract_tracks(view, frames, fps), views)))


def diagnose_footage(
    tracks: Mapping[View, Sequence[LandmarkTrack]], frames: range, fps: float
) -> Diagnosis:
    """For two fixed views or more, each with a track."""
    searched = evenly_spaced_frames(frames, _SEARCHED_FRAMES)

    @cache
    def people(views: tuple[View, ...]) -> list[tuple[int, Person]]:
        with ExitStack() as stack:
            footage = [stack.enter_context(Footage(view)) for view in views]
            actors = find_actors(footage, searched, fps, None)
        return [each for actor in actors for each in actor.frames.items()]

    def is_confirmed(views: Sequence[View], index: int) -> bool:
        found, name = people(tuple(views)), views[index].camera.name
        shown = {frame for frame, person in found if name in person.detections_2d}
        # With masks, the actor may well be no person.
        return len(shown) >= _MIN_CONFIRMED * len(searched) or (
            not found and views[index].masks is not None
        )

    found = diagnose([ViewTracks.of(*each) for each in tracks.items()], fps, is_confirmed)
    if found.notices and (seen := [person for _, person in people(tuple(found.views))]):
        rough = fit_to_people(found.views, seen)
        found.bumped = [rough.finding] if rough else rotation_findings(found.views, seen)
    return found


def checks_cameras(job: Job) -> bool:
    """Whether a run may look into cameras that it suspects."""
    return job.checks_cameras and job.settings.detector and len(_fixed_videos(job)) > 1


def mend_cameras(
    job: Job, frame: int, refusal: RigtraceError | None = None
) -> Generator[Record, None, bool]:
    """Looks into the cameras round this frame. Returns whether any was mended or left out.

    The run should then end, to be started again with the views of `CheckedCameras`. If none was,
    a `refusal` is raised, with the real cause in its place if one was found.
    """
    yield Progress("Checking the cameras", 0.0)
    frames = frames_to_check(job, frame)
    seen = {
        v: own for v, own in people_in_views(_fixed_videos(job), frames, job.fps).items() if own
    }
    found = diagnose_footage(seen, frames, job.fps) if len(seen) > 1 else Diagnosis([])
    is_changed = bool(found.mended or found.left_out)
    if refusal and not is_changed:
        raise RigtraceError(_joined(found.unmended)) if found.unmended else refusal
    if found.mended:
        yield Notice(f"{_joined(found.mended)} Mended in this scene; no file is changed.", True)
    yield from (Notice(f"{each.text} It is left out.", True) for each in found.left_out)
    yield from (Notice(each.text, True) for each in found.unmended)
    mended = tuple(view for view in found.views if view not in seen)
    yield CheckedCameras(mended, tuple(each.camera for each in found.left_out))
    return is_changed


def _fixed_videos(job: Job) -> list[View]:
    return [view for view in job.views if view.video and view.path is None]


def _joined(findings: Sequence[Finding]) -> str:
    return " ".join(each.text for each in findings)
