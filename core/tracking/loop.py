"""The tracking task: runs any method over a job's frames, and yields its records."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

from ..body.body_model import BodyModel
from ..calibration.checks.rotation_correction import with_corrected_rotations, with_turned
from ..calibration.moving.camera_paths import with_camera_paths, with_paths
from ..hands.hand_tracking import without_finger_pins
from ..job.frame_store import FrameStore
from ..job.job import Job, Smoothing
from ..job.records import CameraPaths, CheckedCameras, FrameResult, Notice, Record, TurnedCameras
from ..postprocess.motion_smoothing import smooth_tracked
from .finishing.final_results import final_results
from .finishing.hand_results import hand_results
from .finishing.identity_correction import settle_identities
from .finishing.lifted_poses import lifted_poses
from .finishing.side_correction import correct_facing, correct_legs
from .finishing.skipped_frames import with_skipped_frames, without_skipped_frames
from .pass_runner import PassRunner
from .pieces.piece_runner import PiecePool, PieceRunner, is_split
from .record_cache import RecordCache

# It returns the job with the cameras that were found, and the actors' models; None if it stopped.
Tracking: TypeAlias = Generator[Record, None, tuple[Job, list[BodyModel]] | None]


def track(
    job: Job, done: Sequence[FrameResult] = (), pool: PiecePool | None = None
) -> Iterator[Record]:
    """Estimate the camera motion, track each frame, then finish the motion as the job asks.

    To resume, `done` holds the results so far, in the order of tracking. With a `pool`, a long take
    is tracked in pieces.
    """
    with FrameStore() as tracked:
        outcome = yield from _track_or_reuse(job, done, pool, tracked)
        if outcome is None:
            return
        whole, models = outcome
        job = without_skipped_frames(whole)
        map_ = pool.mapper(len(tracked)) if pool and job.settings.solves_whole_take else map
        for record in settle_identities(job, models, tracked):
            if isinstance(record, FrameResult):
                tracked.add(record)
                record = replace(record, final=True)
            yield record
        if job.settings.solves_whole_take:
            for correct in (
                (correct_facing, correct_legs) if len(job.views) != 1 else (lifted_poses,)
            ):
                for result in correct(job, models, tracked):
                    tracked.add(result)
            yield from with_skipped_frames(whole, final_results(job, models, tracked, map_))
        else:
            yield from hand_results(job, models, tracked)
            if job.settings.smoothing:
                yield from smooth_tracked(job, models, tracked)


def _track_or_reuse(
    job: Job, done: Sequence[FrameResult], pool: PiecePool | None, tracked: FrameStore
) -> Tracking:
    settings = job.settings
    if done or settings.stop_when_lost:
        return _track_frames(job, done, pool, tracked)
    # Of the settings for finishing, only these change what is tracked.
    smoothing = Smoothing(whole_take=settings.solves_whole_take)
    hands = settings.hands if any(actor.pins for actor in job.actors) else "off"
    cache = RecordCache(replace(job, settings=replace(settings, smoothing=smoothing, hands=hands)))
    if records := cache.find():
        return _reuse(job, records, tracked)
    return cache.keeping(_track_frames(job, done, pool, tracked))


def _track_frames(
    job: Job, done: Sequence[FrameResult], pool: PiecePool | None, tracked: FrameStore
) -> Tracking:
    if job.turned is None:
        job, records = with_camera_paths(job)
        yield from records
    calibrated, (whole, records) = job, with_corrected_rotations(job)
    yield from records
    job = without_skipped_frames(whole)
    passes = (
        PieceRunner(without_finger_pins(job), tracked, calibrated, pool)
        if pool and is_split(job, done)
        else PassRunner(without_finger_pins(job), tracked, calibrated)
    )
    if not (yield from passes.run(done)):
        return None
    for name in passes.unseen:
        yield Notice(f"'{name}' was not found in any frame.", warning=True)
    return whole, passes.body_models


def _reuse(job: Job, records: Iterable[Record], tracked: FrameStore) -> Tracking:
    """As `_track_frames`, from the records that it once gave."""
    yield Notice("An earlier run has tracked these frames, so its observations are used again.")
    for record in records:
        yield record
        if isinstance(record, FrameResult):
            tracked.add(record)
        elif isinstance(record, CameraPaths):
            job = with_paths(job, record)
        elif isinstance(record, TurnedCameras):
            job = with_turned(job, record)
        elif isinstance(record, CheckedCameras) and record.changes_views:
            return None
    vertices = job.settings.effort.vertices
    return job, [BodyModel(actor.body, actor.start, vertices) for actor in job.actors]


def track_piece(job: Job, done: Sequence[FrameResult] = ()) -> Iterator[Record]:
    """The "track_piece" task: only the frame-by-frame tracking, with the cameras as they are."""
    with FrameStore() as tracked:
        yield from PassRunner(job, tracked, job).run(done)
